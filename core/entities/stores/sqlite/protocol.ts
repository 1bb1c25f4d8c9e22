// What the cores and the thread of a database say to each other.

import type { Position, Receipt, TableChange } from "../changes.ts";
import type { Due, QueuedMessage, Range, RowPage } from "../store.ts";

/** What is done inside the transaction. */
export type Write =
  | [
    kind: "write",
    key: string,
    state: Uint8Array | undefined,
    alarm: number | undefined,
    changes?: readonly TableChange[],
  ]
  | [kind: "post", key: string, changes: readonly TableChange[]]
  | [kind: "expire", before: number];

export type Read =
  | [kind: "load", key: string]
  | [kind: "keys", after: string | undefined]
  | [kind: "alarms", time: number, after: string | undefined, limit: number]
  | [kind: "rows", key: string, collection: string, range: Range]
  | [kind: "find", index: string, range: Range]
  | [kind: "receipt", key: string, id: string]
  | [kind: "inbox", key: string, now: number, limit: number]
  | [kind: "messages", time: number, after: number, limit: number];

/** A host sends an array of these through its port. */
export type Request = Write | Read;

export interface Results {
  write: undefined;
  post: undefined;
  expire: number | undefined;
  load: [state: Uint8Array | undefined, alarm: number | undefined];
  keys: string[];
  alarms: Due[];
  rows: RowPage;
  find: Position[];
  receipt: Receipt | undefined;
  inbox: QueuedMessage[];
  messages: (Due & { readonly serial: number })[];
}

/** What a host is sent: an outcome for each request, if it has made any, and its new mail. */
export type Report = [outcomes: Outcome[] | undefined, mail: Due[] | undefined];

export function isWrite(request: Request): request is Write {
  return request[0] === "write" || request[0] === "post" || request[0] === "expire";
}

/** An error, which would lose its class on the way. */
export interface Fault {
  readonly fault: string;
  readonly message: string;
}

export type Outcome = Results[keyof Results] | Fault;

/** What the main thread tells it. Its start, "open" and "close" are answered, with a `Fault` or null. */
export type Command =
  | { readonly type: "open"; readonly path: string }
  | { readonly type: "connect"; readonly name: string; readonly ports: MessagePort[] }
  | { readonly type: "disconnect"; readonly name: string }
  | { readonly type: "close" };

export function faultOf(error: unknown): Fault {
  const { name, message } = error instanceof Error ? error : new Error(String(error));
  return { fault: name, message };
}

export function isFault(outcome: unknown): outcome is Fault {
  return typeof outcome === "object" && outcome !== null && "fault" in outcome;
}

export function errorOf({ fault, message }: Fault): Error {
  if (fault === "TypeError") return new TypeError(message);
  const Failure = Object.hasOwn(Deno.errors, fault) ? Reflect.get(Deno.errors, fault) : Error;
  return new Failure(message);
}
