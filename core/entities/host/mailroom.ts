import type { VirtualActors } from "../../thread/virtual_actors.ts";
import type { TableChange } from "../stores/changes.ts";
import type { Due, QueuedMessage, Tables } from "../stores/store.ts";
import type { Activation } from "./activation.ts";
import { Alarms } from "./alarms.ts";
import { Delivery, type DeliveryHome } from "./delivery.ts";
import type { FailureLog } from "./failure_log.ts";
import type { Meter } from "./meter.ts";
import type { Population } from "./population.ts";
import { ReceiptExpiry } from "./receipt_expiry.ts";
import type { Slots } from "./slots.ts";

interface MailroomParts {
  readonly name: string;
  readonly actors: VirtualActors;
  readonly partitions: ReadonlySet<number>;
  readonly population: Population;
  readonly failures: FailureLog;
  readonly meter: Meter;
  /** Shared with the alarms. */
  readonly slots: Slots;
  readonly idempotencyTtl: number;
  readonly maxAttempts: number;
  /** Whether work of a key may begin now. */
  serves(key: string): boolean;
  activate(key: string): Activation;
}

/**
 * The queued messages of one host's keys. They stay in the store: this wakes a key when some are due,
 * and that key then reads its own. It gives up its slot after each page, so no backlog starves others.
 */
export class Mailroom implements DeliveryHome {
  readonly name: string;
  readonly actors: VirtualActors;
  readonly maxAttempts: number;
  readonly meter: Meter;
  readonly receipts: ReceiptExpiry;
  openedAt = -Infinity;
  readonly #parts: MailroomParts;
  readonly #wakeUps: Alarms;
  /** The keys that are being served, and whether each has been woken again since it last read. */
  readonly #serving = new Map<string, boolean>();
  readonly #posts = new Set<Promise<unknown>>();
  /** Counts the times that keys have been given up. */
  #losses = 0;
  /** The latest time of a message that a key has been woken for. */
  #wokenFor = -Infinity;

  constructor(readonly tables: Tables, parts: MailroomParts) {
    const { actors, name, partitions, population, slots } = this.#parts = parts;
    this.name = name;
    this.actors = actors;
    this.maxAttempts = parts.maxAttempts;
    this.meter = parts.meter;
    this.receipts = new ReceiptExpiry(actors, tables, parts.idempotencyTtl);
    this.#wakeUps = new Alarms({
      time: actors,
      slots,
      room: () => population.room,
      read: (from) => tables.due(partitions, from),
      ring: (key, time) => this.#noteMail({ key, time }) ? undefined : this.#serve(key),
      onFailure: (error) => actors.log("error", `Cannot read the messages of "${name}"`, error),
    });
    tables.onMail = ({ key, time }) => {
      this.receipts.expect();
      if (key === "" || time > actors.wallTime()) this.#wakeUps.expect(time);
      else if (!this.#noteMail({ key, time })) this.#wakeUps.ringNow({ key, time });
    };
  }

  /** The host has gained keys, or may now start one that was withheld. */
  gained(key?: string): void {
    if (key !== undefined) return this.#wakeUps.ringNow({ key, time: -Infinity });
    this.openedAt = this.actors.wallTime();
    this.#wakeUps.expect(-Infinity);
    this.receipts.start();
  }

  /** The host has given up keys. Another may handle their messages before they come back. */
  lost(): void {
    this.#losses++;
    for (const key of this.#wakeUps.failing()) {
      if (!this.#parts.serves(key)) this.#wakeUps.settle(key);
    }
  }

  activate(key: string): Activation {
    return this.#parts.activate(key);
  }

  inbox(key: string, limit: number): Promise<QueuedMessage[]> {
    const now = this.actors.wallTime();
    // The clock has gone back, so messages that a key was woken for may not be due any more.
    if (now < this.#wokenFor) this.#wakeUps.expect(this.#wokenFor = now);
    return this.tables.inbox(key, now, limit);
  }

  expect(time: number | undefined): void {
    this.#wakeUps.expect(time);
  }

  post(key: string, changes: TableChange[]): Promise<void> {
    const posting = this.tables.post(key, changes);
    const forget = (): unknown => this.#posts.delete(over);
    const over: Promise<unknown> = posting.then(forget, forget);
    this.#posts.add(over);
    return posting;
  }

  close(): void {
    this.#wakeUps.close();
    this.receipts.close();
  }

  /** Resolves when the store has all that was posted. */
  async posted(): Promise<void> {
    while (this.#posts.size > 0) await Promise.all(this.#posts);
  }

  /** Tells whether the key is being served already. */
  #noteMail({ key, time }: Due): boolean {
    this.#wokenFor = Math.max(this.#wokenFor, time);
    return this.#serving.has(key) && !!this.#serving.set(key, true);
  }

  async #serve(key: string): Promise<void> {
    const parts = this.#parts;
    const losses = this.#losses;
    const mayGoOn = (): boolean => losses === this.#losses && parts.serves(key);
    let more = false;
    this.#serving.set(key, false);
    try {
      if (mayGoOn()) more = await new Delivery(this, key, mayGoOn).run() || this.#serving.get(key)!;
      // While it was to be retried it was not woken, and a write that failed may yet have set a time.
      if (this.#wakeUps.settle(key)) {
        more = true;
        this.#wakeUps.expect(this.actors.wallTime());
      }
    } catch (error) {
      if (parts.serves(key)) {
        this.meter.failed(key, error);
        parts.failures.add(this.actors, "Cannot deliver queued messages", error);
        this.#wakeUps.retry(key);
      }
    }
    if (more && parts.serves(key)) void parts.slots.start(() => this.#serve(key));
    else this.#serving.delete(key);
  }
}
