// The context that goes with mail which leaves the process, as a list of names and values in turn.

import { Buffer } from "node:buffer";
import type { HeaderList } from "../actors/interceptor.ts";
import { asList, asText, malformed } from "./shapes.ts";

/** Twice what W3C asks a system to pass on of baggage. */
const MAX_HEADER_BYTES = 16 * 1024;
/** The most that MessagePack adds to a name and its value. */
const PAIR_BYTES = 10;

/** Leaves out those that would take it past `room` bytes: no message is refused for its context. */
export function packHeaders(headers: HeaderList, room: number): { tree: string[]; size: number } {
  const tree: string[] = [];
  let size = 0;
  for (const [name, value] of headers) {
    const bytes = Buffer.byteLength(name + value) + PAIR_BYTES;
    if (size + bytes > Math.min(room, MAX_HEADER_BYTES)) continue;
    tree.push(name, value);
    size += bytes;
  }
  return { tree, size };
}

export function unpackHeaders(tree: unknown): HeaderList {
  const list = asList(tree);
  const headers: [string, string][] = [];
  let size = 0;
  for (let at = 0; at < list.length; at += 2) {
    const [name, value] = [asText(list[at]), asText(list[at + 1])];
    size += name.length + value.length + PAIR_BYTES;
    if (size > MAX_HEADER_BYTES) malformed(`no more than ${MAX_HEADER_BYTES} bytes of headers`);
    headers.push([name, value]);
  }
  return headers;
}
