import type { Ref } from "../../mod.ts";
import { failedAs } from "./checks.ts";

/** A member that has not said within this many milliseconds that it is gone is taken to be busy. */
const PROBE_TIMEOUT = 1000;

/** What one caller knows of one member of a pool. */
export class Member {
  /** This caller's asks and streams that it has not finished. */
  busy = 0;
  /** Calls of its `ready()` whose message is still to come. */
  reserved = 0;
  gone = false;
  #probe: Promise<void> | undefined = undefined;

  constructor(readonly ref: Ref) {}

  /** Follows an ask to its end. Like the ask itself, the result can be awaited or iterated. */
  track(answer: Promise<unknown>): Promise<unknown> {
    this.busy++;
    const tracked: Promise<unknown> & Partial<AsyncIterable<unknown>> = answer
      .then(this.#answered, this.#failed);
    tracked[Symbol.asyncIterator] = iterateAnswer;
    return tracked;
  }

  /** Finds out whether `error` means that it is gone: a live handler can pass such an error on. */
  async diagnose(error: unknown): Promise<void> {
    if (this.gone || !saysGone(error)) return;
    await (this.#probe ??= this.ref.with({ timeout: PROBE_TIMEOUT }).ready()
      .catch((refusal) => void (this.gone = saysGone(refusal)))
      .finally(() => this.#probe = undefined));
  }

  readonly #answered = (value: unknown): unknown => {
    if (isStream(value)) return this.#trackStream(value[Symbol.asyncIterator]());
    this.busy--;
    return value;
  };

  // The caller hears only after the diagnosis, so that its next try goes to another member.
  readonly #failed = async (error: unknown): Promise<never> => {
    this.busy--;
    await this.diagnose(error);
    throw error;
  };

  // Not a generator, whose `return` would wait behind a pending `next`.
  #trackStream(items: AsyncIterator<unknown>): AsyncIterableIterator<unknown> {
    let open = true;
    const ended = (): void => {
      if (open) this.busy--;
      open = false;
    };
    return {
      [Symbol.asyncIterator]() {
        return this;
      },
      next: () =>
        items.next().then((step) => {
          if (step.done) ended();
          return step;
        }, async (error) => {
          ended();
          await this.diagnose(error);
          throw error;
        }),
      return() {
        ended();
        return items.return!();
      },
    };
  }
}

function saysGone(error: unknown): boolean {
  return failedAs(error, "stopped", "unreachable");
}

function isStream(value: unknown): value is AsyncIterable<unknown> {
  return typeof value === "object" && value !== null && Symbol.asyncIterator in value;
}

async function* iterateAnswer(this: Promise<unknown>): AsyncGenerator<unknown> {
  const reply = await this;
  if (isStream(reply)) return yield* reply;
  throw new TypeError("Cannot iterate over this answer: its handler is not an async generator");
}
