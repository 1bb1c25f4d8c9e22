// What the server asks of the probe in each thread. It goes by a port and not by the rings, where
// it would wait behind the very backlog that it is about.

import type { ActorKey } from "../records/address.ts";
import { Search } from "./names.ts";
import type {
  ActorState,
  Crash,
  EntityChoices,
  Hold,
  Incident,
  NameView,
  Order,
  Wait,
} from "./view.ts";

/** Which actors are wanted: those that pass every test given, the first `limit` in `order`. */
export interface Filter {
  readonly parent?: ActorKey;
  readonly search?: string;
  /** Leaves out those whose figure for `order` is 0. */
  readonly nonZero?: boolean;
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

export interface HeldAsks {
  readonly hold: Hold;
  /** The ids of the asks in its handler and at the front of its mailbox. */
  readonly requests: number[];
}

export interface ProbeQueries {
  select(filters: Filter[]): Selection[];
  /** Those of these actors that live on the thread. */
  describe(actors: ActorKey[]): ActorState[];
  /** How many children each has on the thread. */
  countChildren(parents: ActorKey[]): number[];
  waits(): Wait[];
  holds(): HeldAsks[];
}

/** What only the main thread is asked. */
export interface MainQueries {
  names(choices?: EntityChoices): Promise<NameView[] | undefined>;
}

/** `ProbeQueries`, as one end or the other of the port sees them. */
export type AsyncQueries = {
  [K in keyof ProbeQueries]: (
    ...args: Parameters<ProbeQueries[K]>
  ) => Promise<ReturnType<ProbeQueries[K]>>;
};

export type ToProbe =
  | {
    readonly id: number;
    readonly query: keyof (ProbeQueries & MainQueries);
    readonly args: unknown[];
  }
  | "close";

export type FromProbe =
  | { readonly id: number; readonly answer: unknown }
  | Report;

/** What a probe says unasked. */
export type Report = { readonly incidents: Incident[] } | { readonly crash: Crash };

/** Sorts by how exactly the name is the one sought, then by the figure, and then eldest first. */
export function comparing(
  { order, search: text = "" }: Pick<Filter, "order" | "search">,
): (a: ActorState, b: ActorState) => number {
  const search = new Search(text);
  return (a, b) =>
    search.exactness(b.className, b.name) - search.exactness(a.className, a.name) ||
    figureOf(b, order) - figureOf(a, order) || a.order - b.order || a.key - b.key;
}

export function figureOf(actor: ActorState, order: Order): number {
  return order === "spawned" ? 0 : actor[order];
}
