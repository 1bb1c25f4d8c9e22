import { setTimeout as sleep } from "node:timers/promises";
import type { Address } from "./address.ts";
import { PgConnection } from "./connection.ts";
import { explain, isConflict, isOutage, stateOf } from "./errors.ts";

export const CONNECTIONS = 4;

/** Milliseconds: the most that one try may take, and the longest pause between two. */
const QUERY_TIMEOUT = 10_000;
const CONNECT_TIMEOUT = 5000;
const LONGEST_PAUSE = 250;

/** The server has been away for too long. A write may have taken effect all the same. */
export class Outage extends Deno.errors.TimedOut {}

/** The connections to one store. Each statement is a transaction, and must be safe to repeat. */
export class Pool {
  /** Until the server has answered once, the address is more likely wrong than the server away. */
  #reached = false;
  readonly #address: Address;
  readonly #onOutage: (cause: Error | undefined) => void;
  readonly #all = new Set<PgConnection>();
  readonly #idle: PgConnection[] = [];
  readonly #waiting: PromiseWithResolvers<PgConnection>[] = [];
  #dialling = false;
  #awaySince: number | undefined = undefined;
  #closed = false;

  /** `onOutage` hears when the server is found to be away, and with `undefined` when it is back. */
  constructor(address: Address, onOutage: (cause: Error | undefined) => void = () => {}) {
    this.#address = address;
    this.#onOutage = onOutage;
  }

  /** Whether the last try has failed for want of a server. */
  get away(): boolean {
    return this.#awaySince !== undefined;
  }

  /** Gives the rows. It tries again after a conflict, and for as long as an outage may last. */
  async query<Row>(text: string, values?: unknown[]): Promise<Row[]> {
    const { outageTimeout } = this.#address;
    const timeout = Math.min(QUERY_TIMEOUT, outageTimeout / 2);
    let failingSince: number | undefined;
    for (let pause = 4;; pause = Math.min(2 * pause, LONGEST_PAUSE)) {
      const began = performance.now();
      let connection: PgConnection | undefined;
      try {
        connection = await this.#take();
        const rows = await connection.query<Row>(text, values, timeout);
        if (this.away) this.#onOutage(this.#awaySince = undefined);
        this.#reached = true;
        return rows;
      } catch (error) {
        const cause = explain(error);
        const isAway = isOutage(error) || this.#reached && connection === undefined;
        const mayPass = isConflict(error) || isAway && (this.#reached || isStarting(error));
        if (this.#closed || !mayPass) throw cause;
        const now = performance.now();
        // If the try took longer than that, it is this process that has been standing still.
        failingSince ??= Math.max(began, now - timeout);
        if (isAway) this.#noteOutage(connection, failingSince, cause);
        if (now - Math.min(failingSince, this.#awaySince ?? now) >= outageTimeout) {
          const problem = isAway ? "has been unavailable" : "has been locked by others";
          throw new Outage(
            `PostgreSQL ${problem} for more than ${outageTimeout} ms (${cause.message})`,
          );
        }
      } finally {
        if (connection !== undefined) this.#giveBack(connection);
      }
      await sleep(pause * (0.5 + Math.random() / 2));
    }
  }

  close(): void {
    this.#closed = true;
    for (const connection of this.#all) connection.close();
    for (const { reject } of this.#waiting.splice(0)) reject(closed());
  }

  #noteOutage(failed: PgConnection | undefined, since: number, cause: Error): void {
    failed?.destroy();
    // They may be dead too, and each would take a time-out to show it.
    if (failed !== undefined) this.#idle.forEach((connection) => connection.destroy());
    if (this.away) return;
    this.#awaySince = since;
    this.#onOutage(cause);
  }

  #take(): Promise<PgConnection> {
    if (this.#closed) return Promise.reject(closed());
    const waiter = Promise.withResolvers<PgConnection>();
    this.#waiting.push(waiter);
    this.#deal();
    return waiter.promise;
  }

  #giveBack(connection: PgConnection): void {
    this.#idle.push(connection);
    this.#deal();
  }

  #deal(): void {
    for (const connection of this.#all) if (connection.broken) this.#all.delete(connection);
    while (this.#waiting.length > 0 && this.#idle.length > 0) {
      const connection = this.#idle.pop()!;
      if (!connection.broken) this.#waiting.shift()!.resolve(connection);
    }
    const wanted = this.#waiting.length > 0 && this.#all.size < CONNECTIONS;
    if (wanted && !this.#dialling) void this.#dial();
  }

  async #dial(): Promise<void> {
    const { parameters, outageTimeout } = this.#address;
    const timeout = Math.min(CONNECT_TIMEOUT, outageTimeout / 2);
    this.#dialling = true;
    try {
      const connection = await PgConnection.open(parameters, timeout);
      await connection.checkServer(timeout);
      if (this.#closed) return connection.close();
      this.#all.add(connection);
      this.#idle.push(connection);
    } catch (error) {
      // A server that takes no more connections still serves those that it has.
      if (this.#all.size > 0) await sleep(LONGEST_PAUSE);
      else for (const { reject } of this.#waiting.splice(0)) reject(error);
    }
    this.#dialling = false;
    this.#deal();
  }
}

function isStarting(error: unknown): boolean {
  return stateOf(error) === "57P03";
}

function closed(): Error {
  return new Error("the store is closed");
}
