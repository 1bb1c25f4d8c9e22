// What the page asks for, and gets as JSON. Times are milliseconds since 1970.

import type { Phase } from "../actors/cell.ts";
import type { EntityDetails, RunChoice } from "../main/entity_details.ts";
import type { EntityStats } from "../main/entity_stats.ts";
import type { ActorKey } from "../records/address.ts";

export type Order = "spawned" | "mailbox" | "restarts";

/** What the page is showing. */
export interface ViewRequest {
  /** The time of the last point that it has. */
  readonly since: number;
  readonly search: string;
  readonly order: Order;
  /** How many children to list, by the parent's id, where the user has chosen. "" is the top. */
  readonly shown: Readonly<Record<string, number>>;
  /** The time of the last point of entities that it has. */
  readonly entitiesSince: number;
  readonly choices: EntityChoices;
}

/** What the user has chosen in a name's panel. */
export interface EntityChoice extends RunChoice {
  readonly open?: boolean;
}

/** By the name's `id`. */
export type EntityChoices = Readonly<Record<string, EntityChoice>>;

/** One open name of entities. */
export interface NameView {
  /** A name may be open in several stores. */
  readonly id: string;
  readonly name: string;
  /** Whether its panel is. */
  readonly open: boolean;
  readonly stats: EntityStats;
  readonly details?: EntityDetails;
  /** Set if the details could not be read, and are as they were last seen. */
  readonly stale?: boolean;
}

export interface EntityPoint {
  readonly time: number;
  /** By the name's `id`. Here `commits` are per second. */
  readonly figures: Record<string, EntityStats>;
}

export interface View {
  readonly engineId: string;
  readonly now: number;
  readonly stopping: boolean;
  /** The cores, and last the main thread. */
  readonly threads: ThreadView[];
  readonly points: Point[];
  readonly names: NameView[];
  readonly entityPoints: EntityPoint[];
  /** What `tree` was collected for. The user may have chosen otherwise since. */
  readonly search: string;
  readonly order: Order;
  readonly tree: Tree;
  readonly methods: Busy<Handler>[];
  readonly actors: Busy<Who>[];
  readonly mailboxes: ActorState[];
  /** The longest first. */
  readonly holds: Hold[];
  /** Chains of waits, in each of which the next one holds the mailbox of one's target. */
  readonly waits: Wait[][];
  readonly incidents: Entry[];
  readonly crash?: Crash;
}

/** The server's last word, which it sends unasked: an engine may be gone before the next view. */
export interface Ending extends Pick<View, "now" | "incidents" | "crash"> {
  /** False if only the inspector has been closed. */
  readonly engineStopped: boolean;
}

/** The failure that ends the engine. */
export interface Crash {
  /** The actor that has run out of restarts, unless a core was lost. */
  readonly who?: Who;
  readonly error: string;
}

/** An actor, or with an empty `id` a thread's own code. */
export interface Who {
  /** A `Ref`'s id, without the engine's. */
  readonly id: string;
  readonly thread: number;
  readonly className: string;
  readonly name?: string;
}

export interface Handler {
  readonly className: string;
  readonly method: string;
}

export interface ActorState extends Who {
  readonly key: ActorKey;
  readonly parent: ActorKey;
  readonly order: number;
  readonly phase: Phase;
  readonly mailbox: number;
  readonly restarts: number;
  /** The method that holds its mailbox while it awaits. */
  readonly holding?: string;
  /** Set if its thread does not answer, and this is how it was last seen. */
  readonly stale?: boolean;
  readonly entity?: boolean;
}

/** An actor that keeps mail, an asker or a stop waiting, while its thread goes on. */
export interface Hold extends ActorState {
  /** When it was first seen to, which may be some seconds late. */
  readonly since: number;
  readonly delaysStop: boolean;
}

export interface ThreadView {
  readonly actors: number;
  readonly handled: number;
  readonly waiting: number;
  /** Those of the waiting that it has yet to read, which are in no mailbox. */
  readonly unread: number;
  readonly restarts: number;
  readonly deadLetters: number;
  readonly connections: number;
  readonly busiest?: Busy<Handler>;
  readonly stall?: Stall;
}

/**
 * Why a handler is named: it is on the stack; or it is the latest to have awaited, and has not
 * ended; or it merely began last.
 */
export type Evidence = "running" | "awaiting" | "last";

/** A thread that has stopped going round its loop. */
export interface Stall {
  readonly since: number;
  readonly evidence: Evidence;
  readonly handler?: Handler;
  readonly actor?: Who;
}

/** One second, with an entry for each thread. */
export interface Point {
  readonly time: number;
  readonly utilisation: number[];
  /** Messages handled, per second; for the main thread, records sent. */
  readonly rate: number[];
  /** The fewest messages that waited during that second, so that a passing burst does not count. */
  readonly backlog: number[];
}

export type Busy<T> = T & {
  /** Of one core's time. */
  readonly share: number;
};

export interface Tree {
  /** How many actors are at the top, or match the search, or have the figure that is sorted by. */
  readonly total: number;
  readonly nodes: TreeNode[];
  /** Whether a limit keeps any more from being listed. */
  readonly full: boolean;
  /** Whether actors may be missing, because a thread did not answer in time. */
  readonly partial: boolean;
}

export interface TreeNode extends ActorState {
  /** How many children it has, and those that are listed. */
  readonly total: number;
  readonly nodes: TreeNode[];
  /** Set if it is listed only as an ancestor of a match. */
  readonly context?: boolean;
}

/** The requests that actors of one class have made of one target. */
export interface Wait {
  readonly asker: Who;
  /** The method of `asker` that awaits this, and holds the mailbox meanwhile. */
  readonly within?: string;
  readonly askers: number;
  readonly target: Who;
  /** Who was asked, if that actor has passed the oldest request on to `target`. */
  readonly via?: Who;
  /** The method asked for, or else what is awaited, such as `(ready)`. */
  readonly call: string;
  readonly requests: number;
  /** The id of the oldest, and when it was made. */
  readonly request: number;
  readonly since: number;
}

export interface Incident {
  readonly kind: "failure" | "stall" | "dead letter" | "warning";
  readonly who: Who;
  readonly text: string;
  /** An error's name and message. */
  readonly error?: string;
  /** Its frames and causes. */
  readonly stack?: string;
  /** When it happened last, and how often. */
  readonly time: number;
  readonly count: number;
}

/** An incident as it is listed. */
export interface Entry extends Incident {
  /** Stays the same when it happens again. */
  readonly id: string;
}
