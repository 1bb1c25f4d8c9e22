// Checks of what came from outside. Each gives its value back with a type, or throws.

import { Buffer } from "node:buffer";
import { VERSION } from "./format.ts";

const ID = /^[\w-]{22}$/;

/** 128 random bits, for a node or an actor's token. */
export function newId(): string {
  return Buffer.from(crypto.getRandomValues(new Uint8Array(16))).toString("base64url");
}

export function malformed(wanted: string): never {
  throw new TypeError(`Cannot decode the data: expected ${wanted}`);
}

export function asId(value: unknown): string {
  return typeof value === "string" && ID.test(value) ? value : malformed("an id");
}

export function asText(value: unknown): string {
  return typeof value === "string" ? value : malformed("a string");
}

export function asCount(value: unknown): number {
  const counts = Number.isSafeInteger(value) && (value as number) >= 0;
  return counts ? value as number : malformed("a whole number");
}

export function asList(value: unknown): unknown[] {
  return Array.isArray(value) ? value : malformed("an array");
}

export function asBytes(value: unknown): Uint8Array {
  return value instanceof Uint8Array ? value : malformed("bytes");
}

export function checkVersion(version: unknown): void {
  if (version !== VERSION) malformed(`version ${VERSION}, and found ${asCount(version)}`);
}
