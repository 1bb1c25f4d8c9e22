import { TimeoutError } from "@nats-io/transport-node";
import type { ServerConnection } from "../../nats/connection.ts";

/** The bytes of entries that may be in flight, in each direction. */
const WINDOW_BYTES = 2 * 1024 * 1024;
/** The most reads in flight. A read's size is unknown until it is answered. */
const MAX_READS = 8;

const byConnection = new WeakMap<ServerConnection, FlowControl>();

/**
 * Limits the entries that are in flight on a connection. Pings and the renewals of leases share that
 * connection and wait behind the entries, and a server drops a client that it has too much to send.
 */
export class FlowControl {
  readonly #writes = new ByteWindow();
  readonly #reads = new ByteWindow();
  /** The expected size of the next read. It decays by half with each smaller read. */
  #estimate = 0;

  static of(connection: ServerConnection): FlowControl {
    if (!byConnection.has(connection)) byConnection.set(connection, new FlowControl());
    return byConnection.get(connection)!;
  }

  write<T>(bytes: number, send: () => Promise<T>): Promise<T> {
    return this.#writes.run(() => bytes, send);
  }

  read<T extends { data: Uint8Array } | null>(fetch: () => Promise<T>): Promise<T> {
    // At the start of a burst, assume that states are large.
    if (this.#reads.idle) this.#estimate = WINDOW_BYTES / 2;
    return this.#reads.run(() => Math.max(this.#estimate, WINDOW_BYTES / MAX_READS), async () => {
      const result = await fetch();
      this.#estimate = Math.max(result?.data.length ?? 0, this.#estimate >> 1);
      return result;
    });
  }
}

interface Waiter {
  readonly size: () => number;
  readonly start: (bytes: number) => void;
  readonly fail: (error: unknown) => void;
  next?: Waiter;
}

/**
 * Runs transfers in order, as many at once as fit. One that is larger than the window runs alone. Its
 * callers bound those that wait: an instance has one load or save at a time, and a peek is an ask.
 */
class ByteWindow {
  #used = 0;
  #succeeded = 0;
  #first: Waiter | undefined = undefined;
  #last: Waiter | undefined = undefined;

  get idle(): boolean {
    return this.#used === 0;
  }

  async run<T>(size: () => number, transfer: () => Promise<T>): Promise<T> {
    const bytes = await new Promise<number>((start, fail) => {
      const waiter = { size, start, fail, next: undefined };
      if (this.#first === undefined) this.#first = waiter;
      else this.#last!.next = waiter;
      this.#last = waiter;
      this.#advance();
    });
    const succeededBefore = this.#succeeded;
    try {
      const result = await transfer();
      this.#succeeded++;
      return result;
    } catch (error) {
      // Nothing is being answered. The waiters would time out a few at a time, for minutes on end.
      if (error instanceof TimeoutError && this.#succeeded === succeededBefore) {
        this.#failAll(error);
      }
      throw error;
    } finally {
      this.#used -= bytes;
      this.#advance();
    }
  }

  #failAll(error: unknown): void {
    for (; this.#first !== undefined; this.#first = this.#first.next) this.#first.fail(error);
  }

  #advance(): void {
    for (; this.#first !== undefined; this.#first = this.#first.next) {
      const bytes = this.#first.size();
      if (!this.idle && this.#used + bytes > WINDOW_BYTES) return;
      this.#used += bytes;
      this.#first.start(bytes);
    }
  }
}
