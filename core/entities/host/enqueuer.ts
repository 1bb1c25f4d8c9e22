import type { VirtualActors } from "../../thread/virtual_actors.ts";
import type { Session } from "../commit/session.ts";
import { tablesOf } from "../features/limits.ts";
import { enqueueChange } from "../features/messages.ts";
import { enqueuedBy, type Terms } from "../features/terms.ts";
import { titleOf } from "../keys.ts";
import type { Enqueuer, Router } from "../router.ts";
import type { Lookups } from "./lookups.ts";

interface EnqueuerHome {
  readonly name: string;
  readonly actors: VirtualActors;
  readonly lookups: Lookups;
}

/** Makes the messages that one instance enqueues part of its own commits. */
export class EntityEnqueuer implements Enqueuer {
  readonly #session: Session;
  readonly #home: EnqueuerHome;
  readonly #sender: string;

  constructor(session: Session, home: EnqueuerHome) {
    this.#session = session;
    this.#home = home;
    this.#sender = JSON.stringify([home.name, session.key]);
  }

  enqueue(to: Router, key: string, method: string, args: unknown[], terms: Terms): Promise<void> {
    const { actors } = this.#home;
    return this.#session.changeTables(() => {
      this.#check("enqueue", to, key);
      return enqueueChange(
        { name: to.name, key, method, args, terms: enqueuedBy(this.#sender, terms) },
        // Only the receiver knows how long it keeps an idempotency key, and it removes the old ones.
        { now: actors.wallTime(), headers: actors.headers(), since: -Infinity },
      );
    });
  }

  dequeue(to: Router, key: string, id: () => string): Promise<void> {
    return this.#session.changeTables(() => {
      this.#check("dequeue", to, key);
      return { kind: "dequeue", name: to.name, key, id: id() };
    });
  }

  #check(verb: string, to: Router, key: string): void {
    tablesOf(`${verb} a message`, this.#session.store);
    const problem = to.problem ?? this.#home.lookups.storeProblem(to);
    if (problem === undefined) return;
    throw new TypeError(`Cannot ${verb} a message for ${titleOf(key, to.name)}: ${problem}`);
  }
}
