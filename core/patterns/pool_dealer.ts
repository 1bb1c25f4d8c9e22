import { drained } from "../../mod.ts";
import type { PoolMember } from "./pool_member.ts";
import type { PoolRouter } from "./pool_router.ts";

/** A member is sent as many items ahead as it has lately finished in this many milliseconds. */
const AHEAD = 4;
const NOW = Symbol.for("troupe.now");

/** An item of a map, and the member for its ask, unless that is for the route to say. */
export interface Deal<Item> {
  readonly item: Item;
  readonly index: number;
  member: PoolMember | undefined;
}

/**
 * Keeps the items of a map until a member can begin them soon. An ask that has been sent cannot be
 * taken back and sent elsewhere, since its handler may have begun.
 */
export class Dealer<Item> {
  /** Empty if the items have no choice of member. */
  readonly #backlogs: Backlog[];
  readonly #backlogOf: Map<PoolMember, Backlog>;
  #waiting: Deal<Item>[] = [];

  /** `onRoom` is called when `next` may have something again, other than by `finished`. */
  constructor({ isByKey, members }: PoolRouter, onRoom: () => void) {
    // `drained` does not see into the mailbox of another node.
    const deals = !isByKey && members.every(({ ref }) => ref.core >= 0);
    this.#backlogs = deals ? members.map((member) => new Backlog(member, onRoom)) : [];
    this.#backlogOf = new Map(this.#backlogs.map((backlog) => [backlog.member, backlog]));
  }

  /** Whether the latest item that waits is an object. */
  get holdsObject(): boolean {
    return typeof this.#waiting.at(-1)?.item === "object";
  }

  add(item: Item, index: number): void {
    this.#waiting.push({ item, index, member: undefined });
  }

  dropFrom(first: number): void {
    this.#waiting = this.#waiting.filter(({ index }) => index < first);
  }

  /** Members get the items in turn. One that has room and none of its own takes the oldest. */
  next(): Deal<Item> | undefined {
    const backlogs = this.#backlogs;
    const waiting = this.#waiting;
    if (waiting.length === 0) return undefined;
    for (let at = 0; at < Math.min(waiting.length, backlogs.length); at++) {
      const own = backlogs[waiting[at].index % backlogs.length];
      if (own.hasRoom) return this.#deal(at, own);
    }
    const other = backlogs.find((backlog) => backlog.hasRoom);
    if (other !== undefined) return this.#deal(0, other);
    if (backlogs.every(({ member }) => member.gone)) return waiting.shift();
    for (const backlog of backlogs) backlog.probe();
    return undefined;
  }

  finished(member: PoolMember): void {
    this.#backlogOf.get(member)!.finished();
  }

  #deal(at: number, backlog: Backlog): Deal<Item> {
    const deal = at === 0 ? this.#waiting.shift()! : this.#waiting.splice(at, 1)[0];
    deal.member = backlog.member;
    backlog.dealt++;
    return deal;
  }
}

/** Estimates how much of a member's load a new ask would wait behind. */
class Backlog {
  dealt = 0;
  readonly #onRoom: () => void;
  /** The items that it has finished, each of which counts for less as it ages. */
  #recent = 1;
  #lastFinished = 0;
  /** The load that does not hold its mailbox: that of streams, `later` and reentrant handlers. */
  #detached = 0;
  #probing = false;

  constructor(readonly member: PoolMember, onRoom: () => void) {
    this.#onRoom = onRoom;
  }

  get hasRoom(): boolean {
    return !this.member.gone && this.member.load - this.#detached + 1 <= this.#recent;
  }

  finished(): void {
    const now: number = Reflect.get(this.member.ref, NOW)?.call(this.member.ref) ?? 0;
    this.#recent = 1 + this.#recent * Math.exp((this.#lastFinished - now) / AHEAD);
    this.#lastFinished = now;
  }

  /** Finds out when its mailbox is free, which may be long before it answers. */
  probe(): void {
    if (this.#probing || this.member.gone) return;
    const before = this.dealt;
    const free = (): void => {
      this.#probing = false;
      this.#detached = Math.max(0, this.member.load - (this.dealt - before));
      this.#onRoom();
    };
    this.#probing = true;
    drained(this.member.ref).then(free, free);
  }
}
