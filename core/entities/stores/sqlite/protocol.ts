// What the cores and the thread of a database say to each other.

import type { Due } from "../store.ts";

export type Write = [
  kind: "write",
  key: string,
  state: Uint8Array | undefined,
  alarm: number | undefined,
];

/** A host sends an array of these through its port, and gets an array of outcomes back. */
export type Request =
  | Write
  | [kind: "load", key: string]
  | [kind: "keys", after: string | undefined]
  | [kind: "alarms", time: number, after: string | undefined, limit: number];

export interface Results {
  write: undefined;
  load: [state: Uint8Array | undefined, alarm: number | undefined];
  keys: string[];
  alarms: Due[];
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
  const Failure = Object.hasOwn(Deno.errors, fault) ? Reflect.get(Deno.errors, fault) : Error;
  return new Failure(message);
}
