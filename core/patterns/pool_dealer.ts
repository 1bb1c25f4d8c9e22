import { drained } from "../../mod.ts";
import { clockOf } from "./internals.ts";
import type { PoolMember } from "./pool_member.ts";
import type { PoolRouter } from "./pool_router.ts";

/**
 * A member's backlog is limited to the number of items that it recently finished in this many
 * milliseconds.
 */
const AHEAD = 4;

/** An item of a map, and the member to ask. Without a member, the pool's route picks one. */
export interface Deal<Item> {
  readonly item: Item;
  readonly index: number;
  backlog: Backlog | undefined;
}

/**
 * Keeps the items of a map until a member can begin them soon. An ask that has been sent cannot be
 * taken back and sent elsewhere, since its handler may have begun.
 *
 * Each live member is either in line for an item or being probed, so no step searches the pool.
 */
export class Dealer<Item> {
  readonly #members: number;
  /** The largest backlog of one member, so that a stuck member cannot take the others' items. */
  readonly #share: number;
  readonly #now: (() => number) | undefined;
  readonly #onRoom: () => void;
  readonly #waiting = new Map<number, Deal<Item>>();
  /** No item before this one waits. */
  #oldest = 0;
  /** A queue of members as two stacks, because `shift` is slow on a long array. */
  #front: Backlog[] = [];
  #back: Backlog[] = [];
  #probes = 0;

  /** `onRoom` is called when `next` may have something again, other than by `finished`. */
  constructor({ isByKey, members }: PoolRouter, concurrency: number, onRoom: () => void) {
    this.#members = members.length;
    this.#share = Math.max(1, Math.floor(concurrency / members.length));
    this.#now = clockOf(members[0].ref);
    this.#onRoom = onRoom;
    // `drained` does not see into the mailbox of another node.
    if (isByKey || !members.every(({ ref }) => clockOf(ref) !== undefined)) return;
    members.forEach((member, place) => this.#lineUp(new Backlog(member, place)));
  }

  holdsObjectAt(index: number): boolean {
    return typeof this.#waiting.get(index)?.item === "object";
  }

  add(item: Item, index: number): void {
    this.#waiting.set(index, { item, index, backlog: undefined });
  }

  dropFrom(first: number): void {
    for (const index of this.#waiting.keys()) if (index >= first) this.#waiting.delete(index);
  }

  next(): Deal<Item> | undefined {
    if (this.#waiting.size === 0) return undefined;
    for (let backlog; (backlog = this.#firstInLine()) !== undefined;) {
      if (backlog.member.gone) continue;
      if (backlog.hasRoom(this.#share)) return this.#deal(backlog);
      this.#probe(backlog);
    }
    return this.#probes === 0 ? this.#deal(undefined) : undefined;
  }

  finished(backlog: Backlog): void {
    backlog.finished(this.#now!());
    this.#lineUp(backlog);
  }

  /**
   * Members get the items in turn. If a member's own item is taken or not read yet, it gets the
   * oldest.
   */
  #deal(backlog: Backlog | undefined): Deal<Item> {
    const waiting = this.#waiting;
    while (!waiting.has(this.#oldest)) this.#oldest++;
    let deal = waiting.get(this.#oldest)!;
    if (backlog !== undefined) {
      const ahead = (backlog.place + this.#members - deal.index % this.#members) % this.#members;
      deal = waiting.get(deal.index + ahead) ?? deal;
      deal.backlog = backlog;
      backlog.dealt++;
      this.#lineUp(backlog);
    }
    waiting.delete(deal.index);
    return deal;
  }

  #lineUp(backlog: Backlog): void {
    if (!backlog.inLine) this.#back.push(backlog);
    backlog.inLine = true;
  }

  #firstInLine(): Backlog | undefined {
    if (this.#front.length === 0) [this.#front, this.#back] = [this.#back.reverse(), this.#front];
    const backlog = this.#front.pop();
    if (backlog !== undefined) backlog.inLine = false;
    return backlog;
  }

  /** Finds out when a member's mailbox is free, which may be long before it answers. */
  #probe(backlog: Backlog): void {
    const { dealt, member, probing } = backlog;
    if (probing) return;
    const free = (): void => {
      this.#probes--;
      backlog.probing = false;
      backlog.detached = Math.max(0, member.load - (backlog.dealt - dealt));
      this.#lineUp(backlog);
      this.#onRoom();
    };
    backlog.probing = true;
    this.#probes++;
    // A probe can outlive its map. With `await`, it would count as a wait in a deadlock.
    drained(member.ref).then(free, (error) => member.diagnose(error).then(free));
  }
}

/** Estimates how much of a member's load a new ask would wait behind. */
export class Backlog {
  dealt = 0;
  /** The load that does not hold its mailbox: that of streams, `later` and reentrant handlers. */
  detached = 0;
  inLine = false;
  probing = false;
  /** The items that it has finished, each of which counts for less as it ages. */
  #recent = 1;
  #lastFinished = 0;

  constructor(readonly member: PoolMember, readonly place: number) {}

  hasRoom(share: number): boolean {
    this.detached = Math.min(this.detached, this.member.load);
    return this.member.load - this.detached + 1 <= Math.min(this.#recent, share);
  }

  finished(now: number): void {
    // Such items can end all at once, which says nothing of how fast its mailbox moves.
    if (this.detached > 0) return void this.detached--;
    this.#recent = 1 + this.#recent * Math.exp((this.#lastFinished - now) / AHEAD);
    this.#lastFinished = now;
  }
}
