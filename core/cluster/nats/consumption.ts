import type { Consumer, ConsumerMessages, JsMsg } from "@nats-io/jetstream";
import { setTimeout as sleep } from "node:timers/promises";
import type { ActorKey } from "../../records/address.ts";
import { messageOf } from "../../util/checks.ts";
import { methodNamed } from "../../records/method.ts";
import { ReplyStream } from "../../send/reply_stream.ts";
import type { StopReason } from "../../records/reports.ts";
import type { Export, ExportWatcher } from "../remote/exports.ts";
import { quote } from "../remote/incidents.ts";
import { TICKS } from "../remote/link.ts";
import type { Site } from "../remote/site.ts";
import type { ConsumeOptions, Ending } from "../types.ts";
import { decodeJob } from "../wire/stored.ts";
import type { JobStore } from "./job_store.ts";

const MAX_BACKOFF = 60_000;
/** The client's least, in milliseconds. */
const SHORTEST_PULL = 1000;

export interface ConsumptionOptions extends Required<ConsumeOptions> {
  readonly site: Site;
  readonly store: JobStore;
  readonly consumer: Consumer;
  readonly actor: ActorKey;
  readonly lineage: string[];
}

/**
 * Feeds one actor from a queue. It pulls a message only when it can start on it, so a node that
 * dies costs an attempt only of those that it was really working on.
 */
export class Consumption implements ExportWatcher {
  readonly closed: Promise<Ending>;
  readonly #options: ConsumptionOptions;
  readonly #pulls = new Set<ConsumerMessages>();
  /** The messages in hand. */
  readonly #working = new Set<JsMsg>();
  #export: Export | undefined = undefined;
  #ending: Ending | undefined = undefined;
  #checks = 0;

  constructor(options: ConsumptionOptions) {
    this.#options = options;
    this.#watchActor();
    const slots = Array.from({ length: options.concurrency }, () => this.#serve());
    this.closed = Promise.all(slots).then(() => {
      this.#export?.watchers.delete(this);
      return this.#ending ?? { kind: "local" };
    });
  }

  /** Tells JetStream that the messages in hand are still being worked on. */
  check(): void {
    if (++this.#checks % 2 !== 0 || !this.#options.store.connection.online) return;
    for (const message of this.#working) message.working();
  }

  /** The server has forgotten the pulls that were open. */
  reconnected(): void {
    for (const pull of this.#pulls) pull.stop();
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
    return this.#ending === undefined && !this.#options.site.cells.thread.deadlines.engineStopping;
  }

  /** The token that comes with this is given to nobody. */
  #watchActor(): void {
    this.#export = this.#options.site.exports.of(this.#options.actor);
    this.#export.watchers.add(this);
  }

  async #serve(): Promise<void> {
    const { site, store } = this.#options;
    const { connection } = store;
    while (this.#open) {
      try {
        if (connection.online) await this.#pullOne();
        else await sleep(site.failureTimeout / TICKS);
      } catch (error) {
        connection.warn(`read queue ${JSON.stringify(store.name)}`, error);
        if (this.#open) await sleep(site.failureTimeout / TICKS);
        // The server may have come back without its storage.
        if (this.#open && connection.online) await store.open().catch(() => {});
      }
    }
  }

  async #pullOne(): Promise<void> {
    const { consumer, site } = this.#options;
    const expires = Math.max(SHORTEST_PULL, site.failureTimeout);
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
    if (!this.#open) return message.nak();
    this.#working.add(message);
    try {
      await this.#handle(message);
    } finally {
      this.#working.delete(message);
    }
  }

  async #handle(message: JsMsg): Promise<void> {
    const { backoff, maxAttempts } = this.#options;
    const attempt = message.info.deliveryCount;
    if (attempt > maxAttempts) {
      return this.#setAside(message, attempt - 1, "Its node or actor stopped while handling it");
    }
    try {
      await this.#run(message);
    } catch (error) {
      if (attempt >= maxAttempts) return this.#setAside(message, attempt, messageOf(error));
      return message.nak(
        Math.ceil(Math.min(backoff * 2 ** Math.min(attempt - 1, 32), MAX_BACKOFF)),
      );
    }
    await message.ackAck();
  }

  async #run(message: JsMsg): Promise<void> {
    const { actor, lineage, site: { allowed, cells, incidents } } = this.#options;
    let job;
    try {
      job = decodeJob(message.data);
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
    const result = await cells.thread.caller.ask(to, method, job.args, { timeout: Infinity });
    // A generator has finished only once it has been read to its end.
    if (result instanceof ReplyStream) { for await (const _item of result); }
  }

  async #setAside(message: JsMsg, attempts: number, error: string): Promise<void> {
    const { site, store } = this.#options;
    await store.setAside(message, attempts, error);
    await message.ackAck();
    site.incidents.log(
      "warn",
      `set aside a message of queue ${JSON.stringify(store.name)} after ${attempts} attempts: ` +
        quote(error),
    );
  }
}
