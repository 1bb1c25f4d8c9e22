// What the threads' runtimes ask of each other. These calls travel in the same rings as mail, so
// each comes after all that its thread sent before. Actors are named by key, never by ref.

import type { Abandonment } from "./abandoned.ts";
import type { ActorKey } from "./address.ts";
import type { ClassName } from "./class_name.ts";
import type { DeadLetter, Logger, StopReason } from "./reports.ts";

/** A child, as the thread that it runs on describes it to its parent's. */
export interface Child {
  readonly key: ActorKey;
  readonly order: number;
  readonly suspended: boolean;
}

/** A named actor, with what `lookup` needs to check its class. */
export interface NameEntry {
  readonly key: ActorKey;
  readonly lineage: string[];
}

/** A request that a mailbox's holder is waiting for. */
interface AwaitedRequest {
  readonly id: number;
  readonly ticket: number;
  /** Of the requests in a deadlock, one with the highest rank is rejected. */
  readonly rank: number;
}

/** An actor whose handler holds its mailbox and waits for nothing but other actors. */
export interface Waiter {
  readonly key: ActorKey;
  readonly label: string;
  readonly turn: number;
  readonly first: AwaitedRequest;
  /** The ids of the requests that it awaits, the first among them. */
  readonly awaits: number[];
  /** The ids of the requests that cannot be answered until that handler ends. */
  readonly blocks: number[];
}

/** An actor that has mail waiting. */
export interface MailboxStats {
  /** The id of its `Ref`. */
  readonly id: string;
  /** The name of its class. */
  readonly className: string;
  /** The name that it was spawned under, if any. */
  readonly name: string | undefined;
  /** The core that it runs on. */
  readonly core: number;
  /** How many messages wait in its mailbox. */
  readonly waiting: number;
}

/** The figures that only a thread itself can work out. */
export interface Vitals {
  readonly utilisation: number;
  readonly longestMailboxes: MailboxStats[];
}

/** What every thread offers. */
export interface ThreadServices {
  ping(): void;
  checkUp(): void;
  vitals(): Vitals;
  threadLost(thread: number): void;
  /** Imports a module, and calls its `extend` with the thread and `options`. See also `extensions`. */
  extend(module: string, options: unknown, name?: string): Promise<void>;
  /** Looks at the exports of `modules`, and then names the class that has this `id` here. */
  survey(modules: string[], id?: number): Promise<ClassName | undefined>;
  /** The keys of an actor's class and its bases, unless it is gone. */
  lineageOf(actor: ActorKey): string[] | undefined;

  watch(target: ActorKey, watcher: ActorKey): void;
  unwatch(target: ActorKey, watcher: ActorKey): void;
  terminated(target: ActorKey, watcher: ActorKey, reason: StopReason): void;

  /** The children that run code of their own when they stop. */
  childrenWithCleanUp(parent: ActorKey): Child[];
  hasWorkingChildren(parent: ActorKey, patience: number): boolean;
  /** Stops the children that can go at once, and gives the others. */
  stopIdleChildren(parent: ActorKey, reason: StopReason): ActorKey[];
  supervisedChildren(parent: ActorKey): Child[];
  restartGroup(parent: ActorKey, failed: ActorKey, delay: number): void;
  /** Tells whether the child failed as it was being suspended. */
  suspend(child: ActorKey): Promise<boolean>;
  resume(child: ActorKey): Promise<void>;
  /** A child has used up its restarts. */
  escalate(parent: ActorKey, error: unknown): void;

  /** A handler on `thread` wants to hear if this thread gives up on a request. */
  watchAsk(ticket: number, thread: number): void;
  askAbandoned(request: number, why: Abandonment): void;

  creditStream(request: number, credit: number): void;
  cancelStream(request: number): void;

  readMoved(stream: number): Promise<{ done: boolean; value: unknown }>;
  releaseMoved(stream: number, reason: unknown): void;
  /** The home of a stream has released it before anybody began to read. */
  movedTakenBack(home: number, stream: number): void;
  /** Gives the reason, in an array, when a sent request's signal aborts; nothing if it never will. */
  watchSignal(request: number): Promise<unknown[]>;
  releaseSignal(request: number): void;

  relayRead(relay: number, length: number): Promise<Uint8Array | null>;
  relayWrite(relay: number, bytes: Uint8Array): Promise<void>;
  relayCloseWrite(relay: number, frame?: { code: number; reason: string }): Promise<void>;
  relayClose(relay: number, frame?: { code: number; reason: string }): void;

  /** Unless `complete`, each lists only the first request that it awaits. */
  waiters(complete: boolean): Waiter[];
  breakDeadlock(ticket: number, explanation: string): void;

  /** Ends timers, ticks and accepting. */
  quiesce(): void;
  /** Resolves once every thread has read all that this one has sent. */
  fence(): Promise<void>;
  /** Resolves once the mail now in the mailboxes has been handled, and HTTP requests answered. */
  finishMail(): Promise<void>;
  /** How many turns have begun here, or -1 while any is unfinished or waiting. */
  activity(): number;
  /** Ends the discarding of mail that an overdue stop began. */
  catchUp(): void;
}

/** What the main thread offers besides. */
export interface MainServices {
  /** `metadata` is what a message from the same code would carry. */
  log(level: keyof Logger, line: string, details: unknown[], metadata?: unknown): void;
  deadLetter(letter: DeadLetter): void;
  /** Gives false if the name is in use. */
  claimName(name: string, entry: NameEntry): boolean;
  releaseName(name: string, key: ActorKey): void;
  findName(name: string): NameEntry | undefined;
  /** A core's last actor has gone. */
  coreEmptied(): void;
  shutdown(): void;
  /** A failure has reached the top. */
  fail(error: unknown): void;
  /** Code of an actor was given up on while the engine was stopping. */
  didNotStop(description: string): void;
  /** A thread has `waiters`. */
  suspectDeadlock(thread: number): void;
}

export type Services = ThreadServices & MainServices;

/** The services of a thread as one-way calls. */
export type Notices = { [K in keyof Services]: (...args: Parameters<Services[K]>) => void };

/** The services of a thread as calls that are answered, or reject if that thread is lost. */
export type Queries = {
  [K in keyof Services]: (
    ...args: Parameters<Services[K]>
  ) => Promise<Awaited<ReturnType<Services[K]>>>;
};

/** How one thread reaches the others, and itself. */
export interface Peers {
  /** This thread's index. */
  readonly self: number;
  /** The main thread's index, which is also the number of cores. */
  readonly main: number;
  /** The index of every thread. */
  readonly all: readonly number[];
  /** The index of every core. */
  readonly cores: readonly number[];
  notify(thread: number): Notices;
  query(thread: number): Queries;
  isLost(thread: number): boolean;
}

/** Queries several threads, and gives the answers of those that are not lost. */
export async function gather<T>(
  peers: Peers,
  threads: Iterable<number>,
  query: (thread: Queries) => Promise<T>,
): Promise<T[]> {
  const answers = await Promise.allSettled([...threads].map((each) => query(peers.query(each))));
  return answers.flatMap((answer) => answer.status === "fulfilled" ? [answer.value] : []);
}
