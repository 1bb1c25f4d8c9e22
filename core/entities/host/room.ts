import type { ActorKey, Asker } from "../../records/address.ts";
import type { VirtualActor } from "../../thread/virtual_actor.ts";
import type { VirtualActors } from "../../thread/virtual_actors.ts";
import { ROOM, WINDOW } from "../router.ts";
import type { Backlog } from "./backlog.ts";
import type { Population } from "./population.ts";

/** Each handle may use a whole window unasked, so under this limit a sender asks every time. */
const LEAST_LIMIT_FOR_WINDOWS = 1024 * WINDOW;
/** Milliseconds for which a permit holds at least, and half of the most. Its sender may never use it. */
const PERMIT_TIME = 60_000;

interface RoomParts {
  readonly actors: VirtualActors;
  readonly backlog: Backlog;
  readonly population: Population;
  actorOf(key: string): VirtualActor | undefined;
}

/** Answers `ready()` for the keys of one host. */
export class Room {
  readonly #parts: RoomParts;
  readonly #window: number;
  /** For each sender, the answers whose message is still to come: of this period, and of the last. */
  #permits = new Map<ActorKey, number>();
  #olderPermits = new Map<ActorKey, number>();
  #period = 0;

  constructor(parts: RoomParts, mailboxLimit: number) {
    this.#parts = parts;
    this.#window = mailboxLimit < LEAST_LIMIT_FOR_WINDOWS ? 1 : WINDOW;
  }

  async grant(key: string, asker: Asker): Promise<void> {
    const { actors, backlog, population } = this.#parts;
    // The sender's earlier mail must be counted.
    await actors.fence();
    const actor = this.#parts.actorOf(key);
    if (actor?.backlogged) {
      await new Promise<void>((run) => actor.schedule(ROOM, { run, drop: run }, asker));
    }
    await population.room;
    await backlog.room;
    // All who wait are let through at once, which a small limit has no spare room for.
    if (this.#window === 1) {
      this.#expire();
      this.#permits.set(asker.sender, (this.#permits.get(asker.sender) ?? 0) + 1);
    }
    actors.answer(asker, ROOM, this.#window);
  }

  /** Whether this sender has been promised room for one more message, which uses that up. */
  takePermit(sender: ActorKey): boolean {
    if (this.#permits.size + this.#olderPermits.size === 0) return false;
    this.#expire();
    const permits = this.#olderPermits.has(sender) ? this.#olderPermits : this.#permits;
    const count = permits.get(sender);
    if (count === undefined) return false;
    if (count === 1) permits.delete(sender);
    else permits.set(sender, count - 1);
    return true;
  }

  #expire(): void {
    const period = Math.floor(this.#parts.actors.clock.now() / PERMIT_TIME);
    if (period === this.#period) return;
    this.#olderPermits = period === this.#period + 1 ? this.#permits : new Map();
    this.#permits = new Map();
    this.#period = period;
  }
}
