import type { ActorKey, Asker } from "../../records/address.ts";
import type { KeptActor } from "../../thread/kept_actor.ts";
import type { KeptActors } from "../../thread/kept_actors.ts";
import { ROOM, WINDOW } from "../router.ts";
import type { Backlog } from "./backlog.ts";
import type { Population } from "./population.ts";

/** Each handle may use a whole window unasked, so under this limit a sender asks every time. */
const LEAST_LIMIT_FOR_WINDOWS = 1024 * WINDOW;

interface RoomParts {
  readonly actors: KeptActors;
  readonly backlog: Backlog;
  readonly population: Population;
  actorOf(key: string): KeptActor | undefined;
}

/** Answers `ready()` for the keys of one host. */
export class Room {
  readonly #parts: RoomParts;
  readonly #window: number;
  /** For each sender, the answers whose message is still to come. */
  readonly #permits = new Map<ActorKey, number>();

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
      this.#permits.set(asker.sender, (this.#permits.get(asker.sender) ?? 0) + 1);
    }
    actors.answer(asker, ROOM, this.#window);
  }

  /** Whether this sender has been promised room for one more message, which uses that up. */
  takePermit(sender: ActorKey): boolean {
    const permits = this.#permits.size === 0 ? undefined : this.#permits.get(sender);
    if (permits === undefined) return false;
    if (permits === 1) this.#permits.delete(sender);
    else this.#permits.set(sender, permits - 1);
    return true;
  }
}
