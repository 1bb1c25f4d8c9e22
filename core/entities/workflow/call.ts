import { Alarm } from "../../util/heap.ts";
import type { InboxEvent } from "./inbox.ts";
import type { Entry, Kind } from "./journal.ts";
import { ignore } from "./record.ts";
import type { Step } from "./step.ts";

/**
 * One call of `step`, `sleep` or `waitFor`. It waits in one heap by its time, and once it has ended,
 * in another by the order of its outcome.
 */
export class Call extends Alarm {
  readonly #end = Promise.withResolvers<unknown>();
  /** What the journal has, or is about to have. */
  entry: Entry = { began: NaN };
  step: Step | undefined = undefined;
  /** The event that a `waitFor` is going to take. */
  event: InboxEvent | undefined = undefined;

  constructor(readonly kind: Kind, readonly name: string, readonly key: string) {
    super();
  }

  get promise(): Promise<unknown> {
    return this.#end.promise;
  }

  /** Gives the run its outcome. */
  ring(): void {
    const { outcome, value } = this.entry;
    if (outcome === "completed") return this.#end.resolve(value);
    // It may fail before the run awaits it, or after it has lost a race.
    this.promise.catch(ignore);
    this.#end.reject(value);
  }
}
