import { drained, type Ref } from "../../mod.ts";
import { failedAs } from "./checks.ts";
import { isAsyncIterable } from "./internals.ts";

/** A member that is not reported stopped within this many milliseconds is taken to be busy. */
const PROBE_TIMEOUT = 1000;

const streamsBySignal = new WeakMap<AbortSignal, Set<() => void>>();

/** What one caller knows of one member of a pool. */
export class PoolMember {
  /** Calls of its `ready()` whose message is still to come. */
  reserved = 0;
  gone = false;
  readonly #countsLoad: boolean;
  /** This caller's asks and streams that it has not finished. */
  #underWay = 0;
  /** Asks that this caller gave up on, in which the member may still be stuck. */
  #abandoned = 0;
  #probe: Promise<void> | undefined = undefined;

  constructor(readonly ref: Ref, countsLoad: boolean) {
    this.#countsLoad = countsLoad;
  }

  get load(): number {
    return this.#underWay + this.#abandoned + this.reserved;
  }

  /** Follows an ask to its end. Like the ask itself, the result can be awaited or iterated. */
  track(answer: Promise<unknown>, signal: AbortSignal | undefined): Promise<unknown> {
    let open = true;
    const end = (): void => {
      if (open) this.#underWay--;
      open = false;
      if (signal !== undefined) streamsBySignal.get(signal)?.delete(end);
    };
    this.#underWay++;
    const tracked: Promise<unknown> & Partial<AsyncIterable<unknown>> = answer.then(
      (value) => {
        if (!isAsyncIterable(value)) return (end(), value);
        // An abort ends a stream whether or not anybody reads on.
        if (signal?.aborted) end();
        else if (signal !== undefined && open) streamsOf(signal).add(end);
        return this.#trackStream(value, end);
      },
      // The caller hears only after the diagnosis, so that its next try goes to another member.
      async (error) => {
        end();
        if (signal?.aborted || failedAs(error, "timeout", "deadlock")) this.#abandon();
        await this.diagnose(error);
        throw error;
      },
    );
    // V8 allocates a function that is assigned straight to a property in the old generation, which
    // keeps its closure alive.
    const iterate = (): AsyncIterator<unknown> => {
      // Its failure is now the iterator's to report.
      tracked.catch(() => {});
      return this.#trackStream(answer as unknown as AsyncIterable<unknown>, end);
    };
    tracked[Symbol.asyncIterator] = iterate;
    return tracked;
  }

  /**
   * Finds out whether the member itself has stopped. A live member may pass on another actor's
   * error.
   */
  async diagnose(error: unknown): Promise<void> {
    if (this.gone || !saysGone(error)) return;
    await (this.#probe ??= this.ref.with({ timeout: PROBE_TIMEOUT }).ready()
      .catch((refusal) => void (this.gone = saysGone(refusal)))
      .finally(() => this.#probe = undefined));
  }

  #abandon(): void {
    if (this.#countsLoad && this.#abandoned++ === 0) this.#awaitRecovery();
  }

  #awaitRecovery(): void {
    const covered = this.#abandoned;
    const recovered = (): void => {
      if ((this.#abandoned -= covered) > 0) this.#awaitRecovery();
    };
    drained(this.ref).then(recovered, recovered);
  }

  // Not a generator, whose `return` would wait behind a pending `next`.
  #trackStream(stream: AsyncIterable<unknown>, end: () => void): AsyncIterator<unknown> {
    const items = stream[Symbol.asyncIterator]();
    const leave = (): Promise<IteratorResult<unknown>> => {
      end();
      return items.return!();
    };
    const tracked: AsyncIterableIterator<unknown> & AsyncDisposable = {
      next: () =>
        items.next().then((step) => {
          if (step.done) end();
          return step;
        }, async (error) => {
          end();
          await this.diagnose(error);
          throw error;
        }),
      return: leave,
      throw: (error) => leave().then(() => Promise.reject(error)),
      [Symbol.asyncDispose]: async () => void await leave(),
      [Symbol.asyncIterator]: () => tracked,
    };
    return tracked;
  }
}

/** An ask that could not be made. */
export function refusedAsk(error: unknown): Promise<never> & AsyncIterable<never> {
  const refusal = Promise.reject(error);
  return Object.assign(refusal, { [Symbol.asyncIterator]: () => ({ next: () => refusal }) });
}

/** What to call when `signal` aborts. Its streams share a listener, since many would be slow. */
function streamsOf(signal: AbortSignal): Set<() => void> {
  if (!streamsBySignal.has(signal)) {
    const ends = new Set<() => void>();
    streamsBySignal.set(signal, ends);
    signal.addEventListener("abort", () => ends.forEach((end) => end()));
  }
  return streamsBySignal.get(signal)!;
}

function saysGone(error: unknown): boolean {
  return failedAs(error, "stopped", "unreachable");
}
