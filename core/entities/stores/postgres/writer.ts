import { partitionOf } from "../../keys.ts";
import { keyReused } from "../changes.ts";
import { bytesOf, type Fault, faultOf } from "../port/protocol.ts";
import { Batch, type KeyWrite } from "./batch.ts";
import type { Database } from "./database.ts";
import { stateOf } from "./errors.ts";
import { KEY_REUSED } from "./sql/writes.ts";
import { maskHas } from "./values.ts";

/** Cores' writes join a batch until it has this many bytes. */
const BATCH_BYTES = 8 * 1024 * 1024;

const LOSSES = {
  retired: "another process has taken over from this one",
  behind: "PostgreSQL has lost commits that it had confirmed, as after a restore or a failover",
};

interface Result {
  readonly outcome: "stored" | "moved" | "absent" | keyof typeof LOSSES;
  /** The host's partitions, if some have moved. */
  readonly owned: Uint8Array;
}

/** What one core has asked at a time. */
interface Job extends PromiseWithResolvers<Map<KeyWrite, Fault>> {
  readonly writes: KeyWrite[];
}

/**
 * Commits for one row of `hosts`. One batch is under way at a time, and all that the cores ask meanwhile
 * makes up the next. A batch whose answer is lost is sent again under its number, until one comes.
 */
export class Writer {
  /** Why it can never commit again. */
  lost: Error | undefined = undefined;
  readonly #database: Database;
  readonly #onLoss: (why: Error) => void;
  readonly #waiting: Job[] = [];
  #writing = false;
  /** The numbers of the last batch, and of the last that is known to have stored anything. */
  #batch = 0;
  #confirmed = 0;
  #inDoubt = false;
  /** Whether it has had a row. A node gets one only as it enters the map. */
  #placed: boolean;
  #failure: unknown = undefined;

  constructor(
    database: Database,
    readonly host: string,
    placed: boolean,
    onLoss: (why: Error) => void,
  ) {
    this.#placed = placed;
    this.#database = database;
    this.#onLoss = onLoss;
  }

  get idle(): boolean {
    return !this.#writing;
  }

  /** Gives the failures. With no writes, it only shows the database that this host is alive. */
  write(writes: KeyWrite[]): Promise<Map<KeyWrite, Fault>> {
    const job: Job = { writes, ...Promise.withResolvers() };
    this.#waiting.push(job);
    if (!this.#writing) void this.#work();
    return job.promise;
  }

  /**
   * A batch that has failed may still be on its way to the server, and a read must not
   * overtake it. Once a later one is stored, that batch has either taken effect or never will.
   */
  async settle(): Promise<void> {
    if (this.lost !== undefined) throw this.lost;
    if (this.#inDoubt) await this.write([]);
    if (this.#inDoubt) throw this.#failure;
  }

  async #work(): Promise<void> {
    this.#writing = true;
    while (this.#waiting.length > 0) {
      const jobs: Job[] = [];
      for (let bytes = 0; bytes < BATCH_BYTES && this.#waiting.length > 0;) {
        jobs.push(this.#waiting.shift()!);
        for (const write of jobs.at(-1)!.writes) bytes += bytesOf(write);
      }
      const failures = await this.#commit(jobs.flatMap(({ writes }) => writes));
      for (const { resolve } of jobs) resolve(failures);
    }
    this.#writing = false;
  }

  /** A write that fails for a reason of its own is left out, and the rest are sent again. */
  async #commit(all: KeyWrite[]): Promise<Map<KeyWrite, Fault>> {
    const failures = new Map<KeyWrite, Fault>();
    const fail = (writes: KeyWrite[], error: unknown): void =>
      writes.forEach((write) => failures.set(write, faultOf(error)));
    this.#batch++;
    for (let writes = all;; writes = all.filter((write) => !failures.has(write))) {
      try {
        const owned = await this.#send(writes);
        if (owned === undefined) return failures;
        const moved = writes.filter((write) => !maskHas(owned, partitionOf(write[1])));
        fail(moved, new Error("this node has lost its key"));
      } catch (error) {
        if (stateOf(error) === KEY_REUSED) {
          const places: number[] = JSON.parse((error as { detail: string }).detail);
          fail(places.map((at) => writes[at]), keyReused());
          continue;
        }
        if (writes.length > 0) this.#inDoubt = true;
        this.#failure = error;
        fail(writes, error);
        return failures;
      }
    }
  }

  /** Stores them all, or else gives the host's partitions, which lack some of theirs. */
  async #send(writes: KeyWrite[]): Promise<Uint8Array | undefined> {
    if (this.lost !== undefined) throw this.lost;
    const [{ outcome, owned }] = await this.#database
      .call<Result>("commit", this.host, this.#batch, this.#confirmed, ...new Batch(writes).values);
    if (outcome === "moved") return owned;
    if (outcome === "absent" && !this.#placed) throw new Error("this node is not yet a host");
    this.#placed = true;
    this.#inDoubt = false;
    if (outcome !== "stored") {
      this.#onLoss(this.lost = new Error(LOSSES[outcome === "absent" ? "behind" : outcome]));
      throw this.lost;
    }
    if (writes.length > 0) this.#confirmed = this.#batch;
  }
}
