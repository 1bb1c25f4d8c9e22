// What the server asks of the probe in each thread. It goes by a port and not by the rings, where
// it would wait behind the very backlog that it is about.

import type { ActorKey } from "../records/address.ts";
import type { ActorState, Incident, Order, Wait } from "./view.ts";

/** Which actors are wanted: those that pass every test given, the first `limit` in `order`. */
export interface Filter {
  readonly parent?: ActorKey;
  readonly search?: string;
  readonly withMail?: boolean;
  readonly order: Order;
  readonly limit: number;
}

export interface Selection {
  /** How many passed. */
  readonly total: number;
  readonly actors: ActorState[];
  /** Set if a thread did not answer in time. */
  readonly partial?: boolean;
}

export interface ProbeQueries {
  select(filters: Filter[]): Selection[];
  /** Those of these actors that live on the thread. */
  describe(actors: ActorKey[]): ActorState[];
  /** How many children each has on the thread. */
  countChildren(parents: ActorKey[]): number[];
  waits(): Wait[];
}

/** The same, as one end or the other of the port sees them. */
export type AsyncQueries = {
  [K in keyof ProbeQueries]: (
    ...args: Parameters<ProbeQueries[K]>
  ) => Promise<ReturnType<ProbeQueries[K]>>;
};

export type ToProbe =
  | { readonly id: number; readonly query: keyof ProbeQueries; readonly args: unknown[] }
  | "close";

export type FromProbe =
  | { readonly id: number; readonly answer: unknown }
  | { readonly incidents: Incident[] };

/** Sorts actors by the figure that `order` names, highest first, and then eldest first. */
export function comparing(order: Order): (a: ActorState, b: ActorState) => number {
  return (a, b) =>
    (order === "spawned" ? 0 : b[order] - a[order]) || a.order - b.order || a.key - b.key;
}
