// What the cores and the thread of a database say to each other.

import {
  codeOf,
  type Position,
  type Receipt,
  sizeOf,
  type TableChange,
  withCode,
} from "../changes.ts";
import type { Counts, Due, QueuedMessage, Range, RowPage, SetAside } from "../store.ts";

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

/** A database may leave out the due work of other partitions than `only`. */
export type Read =
  | [kind: "load", key: string]
  | [kind: "keys", after: string | undefined]
  | [kind: "alarms", time: number, after: string | undefined, limit: number, only?: number[]]
  | [kind: "rows", key: string, collection: string, range: Range]
  | [kind: "find", index: string, range: Range]
  | [kind: "tally", index: string, range: Range]
  | [kind: "count", now: number]
  | [kind: "aside", limit: number]
  | [kind: "receipt", key: string, id: string]
  | [kind: "inbox", key: string, now: number, limit: number]
  | [kind: "messages", time: number, after: number, limit: number, only?: number[]];

/** A host sends an array of these through its port. */
export type StoreRequest = Write | Read;

export interface Results {
  write: undefined;
  post: undefined;
  expire: number | undefined;
  load: [state: Uint8Array | undefined, alarm: number | undefined];
  keys: string[];
  alarms: Due[];
  rows: RowPage;
  find: Position[];
  tally: number;
  count: Counts;
  aside: SetAside[];
  receipt: Receipt | undefined;
  inbox: QueuedMessage[];
  messages: (Due & { readonly serial: number })[];
}

/**
 * What a host is sent: an outcome for each open request of its oldest batches, and its new mail.
 * With `ofReads`, the writes among those requests stay open.
 */
export type Report = [outcomes: Outcome[] | undefined, mail: Due[] | undefined, ofReads?: boolean];

export function isWrite(request: StoreRequest): request is Write {
  return request[0] === "write" || request[0] === "post" || request[0] === "expire";
}

/** About what a request takes. */
export function bytesOf(request: StoreRequest): number {
  if (request[0] === "write") return (request[2]?.length ?? 0) + total(request[4]);
  return request[0] === "post" ? total(request[2]) : 0;
}

function total(changes: readonly TableChange[] | undefined): number {
  return changes?.reduce((sum, change) => sum + sizeOf(change), 0) ?? 0;
}

/** An error, which would lose its class on the way. */
export interface Fault {
  readonly fault: string;
  readonly message: string;
  readonly code?: string | undefined;
}

export type Outcome = Results[keyof Results] | Fault;

export function faultOf(error: unknown): Fault {
  const { name, message } = error instanceof Error ? error : new Error(String(error));
  return { fault: name, message, code: codeOf(error) };
}

export function isFault(outcome: unknown): outcome is Fault {
  return typeof outcome === "object" && outcome !== null && "fault" in outcome;
}

export function errorOf({ fault, message, code }: Fault): Error {
  if (fault === "TypeError") return withCode(new TypeError(message), code);
  const Failure = Object.hasOwn(Deno.errors, fault) ? Reflect.get(Deno.errors, fault) : Error;
  return new Failure(message);
}
