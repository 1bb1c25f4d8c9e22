import type { StoredMsg } from "@nats-io/jetstream";
import { nanos } from "@nats-io/transport-node";
import { VERSION } from "../wire/format.ts";
import { asCount, asText, checkVersion } from "../../stored/shapes.ts";
import type { ServerConnection } from "./connection.ts";
import type { Delivery } from "./delivery.ts";
import { isTransient } from "./errors.ts";
import { Stream } from "./stream.ts";

/** Records expire after this long. Normally a record is deleted when its message is finished. */
const MAX_AGE = 7 * 24 * 60 * 60 * 1000;
const RESERVATION = { share: 1 / 16, atMost: 32 * 1024 * 1024 };
const MAX_UNSAVED = 100_000;
/** Characters. At nine bytes each in a header, they still fit in what a payload keeps free. */
const MAX_ERROR = 180;
const CUT_SHORT = "Its node or actor stopped while handling it";

/** How often a message has failed, and its last error. */
export interface Failures {
  readonly attempts: number;
  readonly error: string;
}

const NONE: Failures = { attempts: 0, error: "" };

/**
 * Counts the attempts at a queue's messages. JetStream's own count includes deliveries to a node
 * that was frozen or leaving. So an attempt is recorded as failed when it begins, and the record is
 * deleted if it succeeds.
 */
export class Attempts {
  readonly #connection: ServerConnection;
  readonly #stream: Stream;
  readonly #prefix: string;
  /** Records that JetStream had no room for. */
  readonly #unsaved = new Map<string, Failures>();
  #refusedAt = -Infinity;

  /** `namespace` and `queue` have been escaped. */
  constructor(connection: ServerConnection, namespace: string, queue: string, replicas: number) {
    this.#connection = connection;
    this.#prefix = `troupe.${namespace}.queue.${queue}.attempts.`;
    this.#stream = new Stream(connection, {
      name: `TROUPE_${namespace}_ATTEMPTS`,
      subjects: [`troupe.${namespace}.queue.*.attempts.*`],
      max_msgs_per_subject: 1,
      max_age: nanos(MAX_AGE),
      num_replicas: replicas,
    }, RESERVATION);
  }

  /** A queue must drain even if an account's limits leave no place for this stream. */
  async open(action: string, replicas: number): Promise<void> {
    const connection = this.#connection;
    this.#stream.plan.num_replicas = replicas;
    await connection.attempt(action, () => this.#stream.open()).catch((error) =>
      connection.warn("record attempts, so deliveries count as such", error)
    );
  }

  /** The attempt that a delivery is about to get. */
  async next(delivery: Delivery): Promise<Attempt> {
    const { id, count } = delivery;
    const stream = this.#stream;
    let saved = NONE, seq: number | undefined;
    if (stream.info === undefined) saved = { attempts: count - 1, error: CUT_SHORT };
    else if (count > 1) {
      const read = () => this.recordOf(id);
      const stored = await stream.attempt("count the attempts at a message", read);
      if (stored !== null) [saved, seq] = [decodeFailures(stored.data), stored.seq];
    }
    const unsaved = this.#unsaved.get(id) ?? NONE;
    return new Attempt(this, id, unsaved.attempts >= saved.attempts ? unsaved : saved, seq);
  }

  recordOf(id: string): Promise<StoredMsg | null> {
    return this.#stream.get({ last_by_subj: this.#prefix + id });
  }

  /** Gives the record's sequence number, if JetStream stored it. */
  async write(id: string, failures: Failures): Promise<number | undefined> {
    const [connection, stream] = [this.#connection, this.#stream];
    this.#unsaved.delete(id);
    // A replicated stream changes its leader at each write that finds the storage full.
    if (performance.now() - this.#refusedAt > connection.tick) {
      try {
        if (stream.info === undefined) await stream.open();
        const record = JSON.stringify({ version: VERSION, ...failures });
        const publish = () => connection.client.publish(this.#prefix + id, record);
        return (await stream.attempt("record an attempt", publish)).seq;
      } catch (error) {
        if (!isTransient(error)) this.#refusedAt = performance.now();
        if (stream.info !== undefined) connection.warn("record an attempt", error);
      }
    }
    if (this.#unsaved.set(id, failures).size > MAX_UNSAVED) {
      this.#unsaved.delete(this.#unsaved.keys().next().value!);
    }
  }

  /** If the stream has been recreated, this costs another message the count of one attempt. */
  erase(id: string, seq: number | undefined): void {
    this.#unsaved.delete(id);
    if (seq !== undefined && this.#connection.online) this.#stream.delete(seq).catch(() => {});
  }
}

/** One attempt at a message. Its records are written in the order of the calls. */
export class Attempt {
  /** The failures so far. This attempt counts only once it has failed. */
  failures: Failures;
  readonly #attempts: Attempts;
  readonly #id: string;
  /** The number of the latest record. */
  #seq: Promise<number | undefined>;
  #begun = false;

  constructor(attempts: Attempts, id: string, failures: Failures, seq: number | undefined) {
    this.#attempts = attempts;
    this.#id = id;
    this.failures = failures;
    this.#seq = Promise.resolve(seq);
  }

  /** From now on, the death of this node counts against the message. */
  begin(): Promise<void> {
    this.#begun = true;
    return this.#write({ attempts: this.failures.attempts + 1, error: CUT_SHORT });
  }

  fail(error: string): Promise<void> {
    const attempts = this.failures.attempts + 1;
    return this.#write(
      this.failures = { attempts, error: error.slice(0, MAX_ERROR).toWellFormed() },
    );
  }

  /** Shows that the message is still being handled. */
  renew(): Promise<void> {
    return this.#begun ? this.begin() : this.#write(this.failures);
  }

  /** The handler never began. */
  async withdraw(): Promise<void> {
    if (this.#begun) await this.#write(this.failures);
  }

  /** The message has left the queue. */
  async forget(): Promise<void> {
    this.#attempts.erase(this.#id, await this.#seq);
  }

  async #write(failures: Failures): Promise<void> {
    await (this.#seq = this.#seq.then(async (seq) =>
      await this.#attempts.write(this.#id, failures) ?? seq
    ));
  }
}

function decodeFailures(bytes: Uint8Array): Failures {
  try {
    const { version, attempts, error } = JSON.parse(new TextDecoder().decode(bytes));
    checkVersion(version);
    return { attempts: asCount(attempts), error: asText(error) };
  } catch {
    // Running a message once too often is the lesser harm.
    return NONE;
  }
}
