import { Buffer } from "node:buffer";
import { refuseType } from "../util/checks.ts";

/** In UTF-16 units. */
export const MAX_KEY_LENGTH = 512;

/** Keys fall into this many partitions, and a host is given whole ones. */
export const PARTITIONS = 1024;

/** How much of a key an error shows. */
const SHOWN_LENGTH = 64;
/** What JSON leaves as it is, though a terminal would obey it or show nothing. */
const INVISIBLE = /[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu;

/** No UTF-8 has this byte, so it can mark a key that UTF-8 cannot hold. */
const UTF16 = 0xff;

/** `action` follows "Cannot". */
export function checkKey(action: string, key: unknown): void {
  const wanted = `a string of 1 to ${MAX_KEY_LENGTH} UTF-16 units`;
  if (typeof key !== "string" || key === "") refuseType(action, "the key", key, wanted);
  if (key.length <= MAX_KEY_LENGTH) return;
  throw new RangeError(
    `Cannot ${action}: the key has ${key.length} UTF-16 units, and must be ${wanted}`,
  );
}

/** Names an entity in an error, as in `"ada" of "carts"`. */
export function titleOf(key: string, name: string): string {
  const shown = key.length > SHOWN_LENGTH ? `${key.slice(0, SHOWN_LENGTH - 1)}…` : key;
  return `${JSON.stringify(shown)} of ${JSON.stringify(name)}`
    .replace(INVISIBLE, (character) => `\\u{${character.codePointAt(0)!.toString(16)}}`);
}

/** Likewise with its class, as in `Cart "ada" of "carts"`. */
export function fullTitleOf(className: string | undefined, key: string, name: string): string {
  return `${className ?? "entity"} ${titleOf(key, name)}`;
}

/**
 * The top ten bits of FNV-1a over the key's UTF-16 units, mixed once more. Nodes of different
 * releases must agree on it, so it never changes.
 */
export function partitionOf(key: string): number {
  let hash = 0x811c9dc5;
  for (let at = 0; at < key.length; at++) hash = Math.imul(hash ^ key.charCodeAt(at), 0x01000193);
  return Math.imul(hash ^ hash >>> 16, 0x85ebca6b) >>> 22;
}

/** Where a key lives, if all the partitions are one engine's. */
export function coreOf(key: string, cores: number): number {
  return partitionOf(key) % cores;
}

export function encodeKey(key: string): Uint8Array {
  if (key.isWellFormed()) return Buffer.from(key);
  return Buffer.concat([Uint8Array.of(UTF16), Buffer.from(key, "utf16le")]);
}

export function decodeKey({ buffer, byteOffset, length }: Uint8Array): string {
  const bytes = Buffer.from(buffer, byteOffset, length);
  return bytes[0] === UTF16 ? bytes.toString("utf16le", 1) : bytes.toString();
}
