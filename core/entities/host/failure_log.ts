import type { VirtualActor } from "../../thread/virtual_actor.ts";
import type { VirtualActors } from "../../thread/virtual_actors.ts";
import type { Alarm } from "../../util/heap.ts";

/** Milliseconds after a record in which further failures are only counted. */
const QUIET_TIME = 1000;

/** Logs the failures of a store, which as a rule fails many keys at once. */
export class FailureLog {
  readonly #actors: VirtualActors;
  #quiet: Alarm | undefined = undefined;
  #unlogged = 0;
  #last: unknown = undefined;

  constructor(actors: VirtualActors) {
    this.#actors = actors;
  }

  add(actor: Pick<VirtualActor, "log">, message: string, error: unknown): void {
    if (this.#quiet === undefined) {
      this.#quiet = this.#actors.clock.after(QUIET_TIME, () => this.flush());
      return actor.log("error", message, error);
    }
    this.#unlogged++;
    this.#last = error;
  }

  flush(): void {
    const message = `Saves that the store has failed: ${this.#unlogged} more, such as this`;
    if (this.#unlogged > 0) this.#actors.log("error", message, this.#last);
    this.#actors.clock.cancel(this.#quiet);
    this.#quiet = this.#last = undefined;
    this.#unlogged = 0;
  }
}
