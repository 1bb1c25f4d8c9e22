import type { ConsumerMessages, JsMsg } from "@nats-io/jetstream";
import type { ActorKey } from "../../records/address.ts";
import { methodNamed } from "../../records/method.ts";
import type { StopReason } from "../../records/reports.ts";
import { AskError } from "../../send/ask_error.ts";
import { ReplyStream } from "../../send/reply_stream.ts";
import { type AsyncContext, runIn } from "../../util/async_context.ts";
import { messageOf } from "../../util/checks.ts";
import type { Export, ExportWatcher } from "../remote/exports.ts";
import { quote } from "../remote/incidents.ts";
import type { LocalNode } from "../remote/local_node.ts";
import type { ConsumeOptions, Ending } from "../types.ts";
import { decodeJob } from "../wire/stored.ts";
import type { Attempt } from "./attempts.ts";
import { Delivery, MAX_BACKOFF } from "./delivery.ts";
import type { JobStore } from "./job_store.ts";
import { StuckMessages } from "./stuck_messages.ts";

/**
 * The bounds of a pull's expiry, in milliseconds. The client allows no less, and with more, a pull
 * that a server has lost would go unnoticed for long.
 */
const SHORTEST_PULL = 1000;
const LONGEST_PULL = 5000;

/** Milliseconds. If a handler finishes sooner than this, its attempt need not be recorded. */
const QUICK = 10;
/** A message that is redelivered this often with no recorded attempt may be crashing its nodes. */
const SUSPECT = 2;

interface ConsumptionOptions extends Required<ConsumeOptions> {
  readonly localNode: LocalNode;
  readonly store: JobStore;
  readonly actor: ActorKey;
  readonly lineage: string[];
}

type Outcome = "done" | "not begun" | { error: unknown };

/** Feeds one actor from a queue. It pulls a message only when it has a free slot. */
export class Consumption implements ExportWatcher {
  readonly closed: Promise<Ending>;
  readonly #options: ConsumptionOptions;
  readonly #pulls = new Set<ConsumerMessages>();
  /** The messages that are being handled, by id. */
  readonly #inProgress = new Map<string, Delivery>();
  /** The attempts sent to the actor, in order. All but the first may still be in its mailbox. */
  readonly #dispatched = new Set<Attempt>();
  /** Resolves when the latest attempt has been added to `#dispatched`. */
  #entered = Promise.resolve();
  readonly #stuck: StuckMessages;
  #export: Export | undefined = undefined;
  #ending: Ending | undefined = undefined;
  #timer: ReturnType<typeof setTimeout> | undefined = undefined;

  constructor(options: ConsumptionOptions) {
    this.#options = options;
    this.#stuck = new StuckMessages(options.store);
    this.#watchActor();
    this.#extendDeliveries();
    const slots = Array.from({ length: options.concurrency }, () => this.#serve());
    this.closed = Promise.all(slots).then(() => {
      clearTimeout(this.#timer);
      this.#export?.watchers.delete(this);
      return this.#ending ?? { kind: "local" };
    });
  }

  /** The server has forgotten the pulls that were open, and perhaps the whole queue. */
  reconnected(): void {
    this.#options.store.stream.reopen();
    for (const pull of this.#pulls) pull.stop();
    for (const delivery of this.#inProgress.values()) delivery.extend();
  }

  async end(kind: Ending["kind"]): Promise<void> {
    this.#ending ??= { kind };
    for (const pull of this.#pulls) pull.stop();
    await this.closed;
  }

  exportEnded(_ended: Export, { kind }: StopReason): void {
    if (kind !== "unreachable") void this.end("stopped");
    else if (this.#open) queueMicrotask(() => this.#watchActor());
  }

  get #open(): boolean {
    const { localNode, store } = this.#options;
    return this.#ending === undefined && !store.connection.closed &&
      !localNode.cells.thread.deadlines.engineStopping;
  }

  /** Exports the actor only to hear when it stops. Its token is given to no other node. */
  #watchActor(): void {
    this.#export = this.#options.localNode.exports.of(this.#options.actor);
    this.#export.watchers.add(this);
  }

  readonly #extendDeliveries = (): void => {
    const { ackWait, connection } = this.#options.store;
    if (connection.closed) return;
    for (const delivery of this.#inProgress.values()) delivery.extend();
    if (this.#open) this.#stuck.check();
    this.#timer = setTimeout(
      this.#extendDeliveries,
      Math.min(ackWait, connection.failureTimeout) / 5,
    );
  };

  async #serve(): Promise<void> {
    const { connection, label, stream } = this.#options.store;
    const pause = (): Promise<void> => connection.pause(connection.checkInterval);
    while (this.#open) {
      try {
        if (connection.online) await this.#takeOne();
        else await pause();
      } catch (error) {
        connection.warn(`work on queue ${label}`, error);
        if (this.#open) await pause();
        if (this.#open) stream.reopen();
      }
    }
  }

  async #takeOne(): Promise<void> {
    const { connection, consumer, stream } = this.#options.store;
    const expires = Math.max(SHORTEST_PULL, Math.min(connection.failureTimeout, LONGEST_PULL));
    const askedAt = performance.now();
    const pull = await consumer.fetch({ max_messages: 1, expires });
    let message: JsMsg | undefined;
    this.#pulls.add(pull);
    try {
      if (!this.#open) pull.stop();
      for await (message of pull);
    } finally {
      this.#pulls.delete(pull);
    }
    if (message === undefined) return;
    const delivery = new Delivery(message, askedAt, connection, stream);
    // After an outage JetStream redelivers messages that are still being handled.
    if (this.#inProgress.has(delivery.id)) return;
    this.#inProgress.set(delivery.id, delivery);
    let delay: number | undefined;
    try {
      delay = this.#open ? await this.#handle(delivery) : 0;
    } finally {
      this.#inProgress.delete(delivery.id);
    }
    if (delay !== undefined) await delivery.giveBack(delay);
  }

  /**
   * Gives the delay before a redelivery, in milliseconds, or `undefined` if the message is done
   * with.
   */
  async #handle(delivery: Delivery): Promise<number | undefined> {
    const { backoff, maxAttempts, localNode, store } = this.#options;
    const attempt = await store.attempts.next(delivery);
    let done = false;
    if (attempt.failures.attempts < maxAttempts) {
      const outcome = await this.#dispatch(delivery, attempt);
      if (outcome === "not begun") {
        await attempt.withdraw();
        return store.connection.checkInterval;
      }
      if (outcome === "done") done = true;
      else await attempt.fail(messageOf(outcome.error));
    }
    const { attempts, error } = attempt.failures;
    if (!done) {
      if (attempts < maxAttempts) {
        return Math.min(backoff * 2 ** Math.min(attempts - 1, 32), MAX_BACKOFF);
      }
      // If there is no room for the copy, the message is redelivered later, and keeps its error.
      await store.aside.keep(delivery, attempt.failures);
    }
    await delivery.finish();
    await attempt.forget();
    if (done) return;
    localNode.incidents.log(
      "warn",
      `set aside a message of queue ${store.label} after ${attempts} attempts: ${quote(error)}`,
    );
  }

  /**
   * A node's death counts against the first dispatched message only: the others may not have begun.
   */
  async #dispatch(delivery: Delivery, attempt: Attempt): Promise<Outcome> {
    const dispatched = this.#dispatched;
    const first = (): Attempt | undefined => dispatched.values().next().value;
    const suspect = delivery.count - 1 - attempt.failures.attempts >= SUSPECT;
    const { ackWait, stream } = this.#options.store;
    // So that `StuckMessages` does not count this message as stuck.
    const renewal = stream.mayLoseMessages
      ? setInterval(() => attempt.renew(), ackWait)
      : undefined;
    try {
      await (this.#entered = this.#entered.then(() => this.#enter(attempt, suspect)));
      return await this.#run(delivery);
    } catch (error) {
      return { error };
    } finally {
      clearInterval(renewal);
      const wasFirst = first() === attempt;
      dispatched.delete(attempt);
      const next = first();
      if (wasFirst && next) setTimeout(() => dispatched.has(next) && next.begin(), QUICK);
    }
  }

  /** A suspect message waits a while to run alone. Its attempt is recorded even if it cannot. */
  async #enter(attempt: Attempt, suspect: boolean): Promise<void> {
    const { connection } = this.#options.store;
    const deadline = performance.now() + (suspect ? connection.failureTimeout : 0);
    while (this.#dispatched.size > 0 && this.#open && performance.now() < deadline) {
      await connection.pause(QUICK);
    }
    if (this.#dispatched.add(attempt).size === 1 || suspect) await attempt.begin();
  }

  /** A message is worth running even if its headers cannot be read. */
  #contextFor(headers: unknown): AsyncContext {
    const { cells, incidents } = this.#options.localNode;
    try {
      return cells.contextFor(headers, this.#options.store.name);
    } catch (error) {
      incidents.malformed(error);
      return cells.contextFor(undefined);
    }
  }

  async #run({ data }: Delivery): Promise<Outcome> {
    const { actor, lineage, localNode: { allowed, cells, incidents }, store } = this.#options;
    if (store.connection.closed || cells.thread.deadlines.engineStopping) return "not begun";
    let job;
    try {
      job = decodeJob(data);
    } catch (error) {
      incidents.malformed(error);
      throw error;
    }
    const objection = allowed.objection(lineage, job.method);
    if (objection !== undefined) {
      incidents.refused(1, objection);
      throw new TypeError(objection);
    }
    const [to, method] = [cells.refTo(actor), methodNamed(job.method)];
    let result;
    try {
      const context = this.#contextFor(job.headers);
      result = await runIn(context, () => cells.thread.caller.relay(to, method, job.args)).answer;
    } catch (error) {
      if (error instanceof AskError && !error.mayHaveRun) return "not begun";
      throw error;
    }
    // A generator has finished only once it has been read to its end.
    if (result instanceof ReplyStream) { for await (const _item of result); }
    return "done";
  }
}
