import { AskError, type Asks, type CallOptions, type Ref, type Runtime } from "../../mod.ts";
import {
  checkCallback,
  checkCount,
  checkMilliseconds,
  checkOptions,
  checkRuntime,
  isRef,
  reject,
} from "./checks.ts";
import { askTimeoutOf } from "./internals.ts";

const ACTION = "ask many";

/** How many to ask, how many must answer, and by when. */
export interface AskManyOptions {
  /** How many answers are enough. By default all. */
  readonly quorum?: number;
  /** How many targets may be under way at once. By default all. */
  readonly concurrency?: number;
  /**
   * Milliseconds for all the asks together. It does not end other waits in `question`. A target
   * that has not been asked by then fails without a call of `question`. By default the engine's
   * `askTimeout`.
   */
  readonly timeout?: number;
  /** Ends the wait with the signal's reason. */
  readonly signal?: AbortSignal;
}

/** What one target answered. */
export interface Answered<T, Value> {
  /** Who answered. */
  readonly target: Ref<T>;
  /** What `question` gave for it. */
  readonly value: Value;
}

/**
 * Asks many actors, and returns the first `quorum` answers in the order of `targets`. As soon as
 * too many have failed or timed out, it rejects with an `AggregateError` of their errors. Either
 * way, asks under way are cancelled, and the remaining targets are not asked.
 *
 * @example
 * ```ts
 * import type { Ref, Runtime } from "@troupe/actors";
 * import { askMany } from "@troupe/actors/patterns";
 *
 * async function newest(runtime: Runtime, replicas: Ref<{ version(): number }>[]): Promise<number> {
 *   const options = { quorum: 2, timeout: 500 };
 *   const answers = await askMany(runtime, replicas, (ask) => ask.version(), options);
 *   return Math.max(...answers.map(({ value }) => value));
 * }
 * ```
 *
 * @param question Asks one target through `ask`, whose calls all end by the deadline.
 */
export async function askMany<T, Value>(
  runtime: Runtime,
  targets: Iterable<Ref<T>>,
  question: (ask: Asks<T>, index: number) => PromiseLike<Value>,
  options: AskManyOptions = {},
): Promise<Answered<T, Value>[]> {
  checkRuntime(ACTION, runtime);
  checkOptions(ACTION, options, ["quorum", "concurrency", "timeout", "signal"]);
  const refs = [...targets];
  const { quorum = refs.length, concurrency = Infinity, timeout = askTimeoutOf(runtime) } = options;
  if (!refs.every(isRef)) reject(ACTION, "targets", refs, "Refs");
  checkCallback(ACTION, "the question", question);
  if (options.quorum !== undefined) checkCount(ACTION, "quorum", quorum, refs.length);
  checkCount(ACTION, "concurrency", concurrency);
  checkMilliseconds(ACTION, "timeout", timeout);
  options.signal?.throwIfAborted();
  if (refs.length === 0) return [];

  const deadline = runtime.now() + timeout;
  const outcome = Promise.withResolvers<void>();
  const answers: Answered<T, Value>[] = [];
  const errors: unknown[] = [];
  /**
   * One controller per ask, because adding a listener to a signal gets slower with each that it
   * has.
   */
  const underWay = new Set<AbortController>();
  let answered = 0;
  let next = 0;
  let over = false;

  const end = (settle: () => void): void => {
    over = true;
    settle();
    for (const each of underWay) each.abort();
  };
  const askOne = async (index: number): Promise<void> => {
    const target = refs[index];
    const controller = new AbortController();
    const { signal } = controller;
    underWay.add(controller);
    try {
      if (index >= concurrency && runtime.now() >= deadline) throw notAsked(target, timeout);
      const limits = (): CallOptions => ({
        signal,
        timeout: Math.max(0, deadline - runtime.now()),
      });
      const value = await question(asksOf(target, limits), index);
      if (over) return;
      answers[index] = { target, value };
      if (++answered === quorum) end(outcome.resolve);
    } catch (error) {
      if (over || errors.push(error) <= refs.length - quorum) return;
      end(() => outcome.reject(noQuorum(errors, quorum, refs.length)));
    } finally {
      underWay.delete(controller);
    }
  };
  const askInTurn = async (): Promise<void> => {
    while (!over && next < refs.length) await askOne(next++);
  };
  const abort = (): void => end(() => outcome.reject(options.signal!.reason));

  options.signal?.addEventListener("abort", abort);
  try {
    for (let left = Math.min(concurrency, refs.length); left > 0; left--) void askInTurn();
    await outcome.promise;
    return Object.values(answers);
  } finally {
    options.signal?.removeEventListener("abort", abort);
  }
}

/** The limits are taken anew for each call, so that a second one gets only the time that is left. */
function asksOf<T>(target: Ref<T>, limits: () => CallOptions): Asks<T> {
  return new Proxy({} as Asks<T>, {
    get: (_, method) => target.with(limits()).ask[method as keyof Asks<T>],
  });
}

function notAsked({ id }: Ref, timeout: number): AskError {
  return new AskError("timeout", `Cannot ask actor ${id}: ${timeout} ms passed before its turn`, {
    mayHaveRun: false,
  });
}

function noQuorum(errors: unknown[], quorum: number, targets: number): AggregateError {
  const [first] = errors;
  return new AggregateError(
    errors,
    `Cannot get ${quorum} of ${targets} answers: ${errors.length} failed, the first with: ${
      first instanceof Error ? first.message : Deno.inspect(first)
    }`,
  );
}
