import {
  type ActorKey,
  addressOf,
  type Asker,
  generationOf,
  idOf,
  keyOf,
} from "../records/address.ts";
import type { Method } from "../records/method.ts";
import type { StopReason } from "../records/reports.ts";
import type { ActorRef, Calling, Holder } from "../send/actor_ref.ts";
import { type RefBudget, RefTable } from "../send/ref_table.ts";
import type { ActorType, Instance } from "./actor_type.ts";
import type { Mailbox } from "./mailbox.ts";
import type { RestartPolicy } from "./restart_policy.ts";
import { Scope } from "./scope.ts";
import type { Turn } from "./turn.ts";

export const DEFAULT_MAILBOX_LIMIT = 1_000_000;

/**
 * Mail waits while an actor is starting or suspended between two instances. From "stopping" on,
 * it becomes dead letters.
 */
export type Phase = "starting" | "running" | "suspended" | "stopping" | "gone";

/** Gives an actor one instance after another, in place of the supervisor. */
export interface Activator {
  /** The actor is about to stop. Gives true if only its instance is to end, and sees to that. */
  takesOver(reason: StopReason): boolean;
  /** Whether no more mail may wait, by a limit that the actor shares with others. */
  readonly full: boolean;
  /** Whether the instance waits for its store, which no deadline of a stop cuts short. */
  readonly saving: boolean;
  /** An error that it has logged or counted, so a handler that lets that escape adds nothing. */
  readonly reported: unknown;
  /** Mail has come that did not take the fast path. */
  mailArrived(): void;
  /** The instance has called `later`. Gives a promise that settles as `work` does. */
  stayFor<T>(work: Promise<T>): Promise<T>;
  /** Gives what the engine is to call in place of a new instance. */
  standIn(instance: Instance): Instance;
  /** Likewise, for the code of a turn that is no message. */
  wrap<Code extends (...args: never) => unknown>(method: Method, code: Code): Code;
  /** The instance forwards its message. Calls `send` now or later, or throws. */
  forward(args: unknown[], send: (args: unknown[]) => void): void;
  /** The instance's `ctx.now()`. */
  now(): number;
}

/** What only some actors have, and keep across restarts. */
class Extras {
  name: string | undefined = undefined;
  mailboxLimit = DEFAULT_MAILBOX_LIMIT;
  policy: RestartPolicy | undefined = undefined;
  activator: Activator | undefined = undefined;
  /** Keeps mail off the fast path, so that the activator hears of it. */
  mailWatched = false;
  watchers: Set<ActorKey> | undefined = undefined;
  /** Whether a sender may believe that there is room here. */
  grantedRoom = false;
  /** Answers `ready()` for a stand-in, whose real mailbox is in another process. */
  relayReady: ((asker: Asker) => void) | undefined = undefined;
  /** The `spawn` that waits for its first start. */
  spawnRequest: Asker | undefined = undefined;
  /** Those who wait for it to be gone. */
  stopRequests: Asker[] | undefined = undefined;
  /** Settles when the latest start is over, however it went. */
  starting: Promise<void> | undefined = undefined;
  /** Set from the moment the current instance begins to end; resolves when it has. */
  retiring: Promise<void> | undefined = undefined;
}

/** The runtime's side of one actor. Every idle actor costs one, so rare fields live elsewhere. */
export class Cell implements Holder {
  /** Whether a message can be handled on the spot: the one test on the fast path. */
  open = false;
  phase: Phase = "starting";
  type: ActorType | undefined = undefined;
  instance: Instance | undefined = undefined;
  /** The turn that holds the mailbox. */
  turn: Turn | undefined = undefined;
  mailbox: Mailbox | undefined = undefined;
  scope: Scope | undefined = undefined;
  extras: Extras | undefined = undefined;
  refs: RefTable | undefined = undefined;
  /** Counts its instances, so that an old one cannot act for the new. */
  incarnation = 0;
  /** Its places in the thread's lists of its parent's children and of its class's instances. */
  familyIndex = -1;
  kindIndex = -1;

  constructor(
    readonly caller: Calling & { readonly refBudget: RefBudget },
    readonly address: number,
    readonly generation: number,
    readonly parent: ActorKey,
    /** Its place in the order that its parent spawned its children. */
    readonly order: number,
  ) {}

  get key(): ActorKey {
    return keyOf(this.address, this.generation);
  }

  get id(): string {
    return idOf(this.caller.engineId, this.key);
  }

  /** Names it in logs and errors. */
  get label(): string {
    const name = this.extras?.name;
    const quoted = name === undefined ? "" : ` ${JSON.stringify(name)}`;
    return `${this.type?.name ?? "Actor"}${quoted} (${this.id})`;
  }

  get gone(): boolean {
    return this.phase === "gone";
  }

  get ending(): boolean {
    return this.phase === "stopping" || this.phase === "gone";
  }

  /** Whether the next message could run now. */
  get available(): boolean {
    return this.phase === "running" && this.turn === undefined;
  }

  /** Whether a message would be handled at once, if not by the fast path. */
  get idle(): boolean {
    return this.available && !this.hasMail;
  }

  /** Whether one more message may wait. */
  get hasRoom(): boolean {
    const { extras } = this;
    return (this.mailbox?.messages ?? 0) < (extras?.mailboxLimit ?? DEFAULT_MAILBOX_LIMIT) &&
      extras?.activator?.full !== true;
  }

  get hasMail(): boolean {
    return this.mailbox?.first !== undefined;
  }

  /** Whether some of its code goes on without holding the mailbox. */
  get hasDetached(): boolean {
    return this.scope?.detached !== undefined && this.scope.detached.size > 0;
  }

  /**
   * Whether it has mail, a handler, an `after(0)`, a stream or a connection, which a stop would cut
   * short. A stream that it has received counts until it has gone unread for `patience` milliseconds.
   */
  isWorking(patience: number): boolean {
    const { resources, streamsSent = 0, immediates = 0 } = this.scope ?? {};
    if (!this.idle || this.hasDetached || streamsSent > 0 || immediates > 0) return true;
    if (!resources?.size) return false;
    const longAgo = this.caller.now() - patience;
    return resources.values().some(({ unusedSince = Infinity }) => unusedSince > longAgo);
  }

  /** Brings `open` up to date. */
  refresh(): void {
    this.open = this.idle && this.extras?.mailWatched !== true;
  }

  ensureScope(): Scope {
    return this.scope ??= new Scope();
  }

  ensureExtras(): Extras {
    return this.extras ??= new Extras();
  }

  /** This holder's one ref to an actor. */
  refTo(address: number, generation: number): ActorRef {
    return this.ensureRefs().get(address, generation);
  }

  childRef(key: ActorKey): ActorRef {
    if (this.scope !== undefined) this.scope.childrenStarted++;
    return this.ensureRefs().getChild(addressOf(key), generationOf(key));
  }

  ensureRefs(): RefTable {
    return this.refs ??= new RefTable(this, this.caller.refBudget);
  }
}
