// What stays in JetStream: the directory's entries, as JSON that an operator can read, and the
// messages of queues.

import type { HeaderList } from "../../actors/interceptor.ts";
import { Unsendable } from "../../codec/unsendable.ts";
import { refuse } from "../../util/checks.ts";
import { type Location, VERSION } from "./format.ts";
import { packHeaders } from "../../stored/headers.ts";
import { decode, encode } from "../../stored/message_pack.ts";
import { packArguments } from "../../stored/pack.ts";
import { asId, asList, asText, checkVersion, malformed } from "../../stored/shapes.ts";
import { unpackArguments } from "../../stored/unpack.ts";

/** JetStream uses a stream's name as a file name, and two escaped names must fit in that. */
const MAX_NAME_BYTES = 128;
const MAX_STREAM_NAME = 240;
/**
 * Bytes of the envelope that are kept for headers, so the largest message has its `traceparent`.
 */
const HEADERS_RESERVE = 128;
const utf8 = new TextEncoder();

/** An exposed actor. `classes` has the names of its class and that class's bases. */
interface ActorEntry extends Location {
  readonly kind: "actor";
  readonly classes: string[];
  /** In the lease of a host of entities: the id of their database, unless they are in JetStream. */
  readonly store?: string;
}

export type DirectoryEntry =
  | ActorEntry
  | { readonly kind: "group"; readonly classes: string[] }
  | { readonly kind: "node"; readonly node: string; readonly name: string };

/** A user's name as one token of a subject, key or stream name. No two names give the same. */
export function escapeName(action: string, what: string, name: unknown): string {
  const bytes = typeof name === "string" && name.isWellFormed() ? utf8.encode(name) : [];
  if (bytes.length === 0 || bytes.length > MAX_NAME_BYTES) {
    refuse(action, what, name, `text of 1 to ${MAX_NAME_BYTES} bytes`);
  }
  // Capitals are escaped too, since a stream is a directory, whose name may ignore case.
  return Array.from(bytes, (byte) => {
    const character = String.fromCharCode(byte);
    return /[a-z0-9-]/.test(character) ? character : `_${byte.toString(16).padStart(2, "0")}`;
  }).join("");
}

/** Checks the length of a stream's name, which is made of escaped ones. */
export function checkStreamName(action: string, name: string): string {
  if (name.length <= MAX_STREAM_NAME) return name;
  throw new RangeError(
    `Cannot ${action}: its stream's name would have ${name.length} characters, and the limit is ` +
      `${MAX_STREAM_NAME}. Use a shorter name, or only a-z, 0-9 and "-"`,
  );
}

export function encodeEntry(entry: DirectoryEntry): Uint8Array {
  return utf8.encode(JSON.stringify({ version: VERSION, ...entry }));
}

export function decodeEntry(bytes: Uint8Array): DirectoryEntry {
  const { version, kind, node, token, classes, name, store } = JSON.parse(
    new TextDecoder().decode(bytes),
  );
  checkVersion(version);
  if (kind === "node") return { kind, node: asId(node), name: asText(name) };
  const names = asList(classes).map(asText);
  if (kind === "group") return { kind, classes: names };
  if (kind !== "actor") malformed("the kind of an entry");
  return {
    kind,
    node: asId(node),
    token: asId(token),
    classes: names,
    ...store && { store: asText(store) },
  };
}

export function encodeJob(
  method: string,
  args: unknown[],
  limit: number,
  headers?: HeaderList,
): Uint8Array {
  const locate = (ref: object): never => {
    throw new Unsendable(ref, "is a Ref, which a stored message would outlive; send a name");
  };
  const { tree, size } = packArguments(method, args, { limit, locate });
  if (headers === undefined) return encode([VERSION, method, tree]);
  const room = limit - size - 3 * method.length + HEADERS_RESERVE;
  return encode([VERSION, method, tree, packHeaders(headers, room).tree]);
}

/** `headers` are still packed, and unchecked. */
export function decodeJob(
  bytes: Uint8Array,
): { method: string; args: unknown[]; headers?: unknown } {
  const [version, method, args, headers] = asList(decode(bytes));
  checkVersion(version);
  const job = { method: asText(method), args: unpackArguments(args, () => malformed("no Ref")) };
  return headers === undefined ? job : { ...job, headers };
}
