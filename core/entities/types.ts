// The types of collections, indexes and queued messages.

import type { CallOptions, MessageName } from "../send/ref.ts";

/**
 * An ordered map that belongs to one entity, and is not loaded whole. Numbers come before strings,
 * and strings are in the order of `<`. A change settles as `save` does, and reads see it at once.
 *
 * @example
 * ```ts
 * import { Entity } from "@troupe/actors/entities";
 *
 * export class Room extends Entity<number> {
 *   static transactional = true;
 *   readonly #lines = this.entity.collection<string>("lines");
 *
 *   say(line: string): void {
 *     const count = (this.entity.state ?? 0) + 1;
 *     this.entity.save(count);
 *     this.#lines.set(count, line);
 *   }
 *   feed(after: number): AsyncIterable<[number | string, string]> {
 *     return this.#lines.list({ after, follow: true });
 *   }
 * }
 * ```
 */
export interface Collection<V> {
  /** A copy of the value under that key, or `undefined`. */
  get(key: number | string): Promise<V | undefined>;
  /** Copies `value` now. A string as a key may have 512 UTF-16 units. */
  set(key: number | string, value: V): Promise<void>;
  /** Removes one row, if it is there. */
  delete(key: number | string): Promise<void>;
  /** Removes every row. */
  clear(): Promise<void>;
  /** The rows in the order of their keys, read a page at a time. */
  list(options?: ListOptions): AsyncIterable<[key: number | string, value: V]>;
}

/** Which rows `list` gives. */
export interface ListOptions {
  /** Only keys that are strings and start with this. */
  readonly prefix?: string;
  /** Only keys higher than this, also with `reverse`. */
  readonly after?: number | string;
  /** Only keys lower than this, also with `reverse`. */
  readonly before?: number | string;
  /** The most rows to give. */
  readonly limit?: number;
  /** The highest key first. */
  readonly reverse?: boolean;
  /** Gives only what is committed, and then waits for rows with higher keys. */
  readonly follow?: boolean;
}

/** A key, and the value that an index lists it under. */
export interface IndexEntry {
  /** The entity's key. */
  readonly key: string;
  /** What it gave to `entity.index`. Numbers come before dates, and those before strings. */
  readonly value: number | string | Date;
}

/** Which entries `find` gives. */
export interface FindOptions {
  /** Only this value. */
  readonly equals?: number | string | Date;
  /** Only this value and higher ones. */
  readonly from?: number | string | Date;
  /** Only lower values. */
  readonly below?: number | string | Date;
  /** The last entry of the page before. */
  readonly after?: IndexEntry;
  /** The most entries to give. */
  readonly limit?: number;
  /** The highest value first. */
  readonly reverse?: boolean;
}

/** The messages of `T` as calls that are stored, and handled later. Each settles as `save` does. */
export type Enqueues<T> = {
  readonly [K in keyof T as K & MessageName<T>]: T[K] extends (...args: infer A) => void
    ? (...args: A) => Promise<void>
    : never;
};

/** The options of a call on an entity. */
export interface EntityCallOptions extends CallOptions {
  /** For `ask` and `enqueue`: a repeat with this key gets the first's result, and runs nothing. */
  readonly idempotencyKey?: string;
  /** For `enqueue`: not before this time, in milliseconds since 1970. */
  readonly at?: number | Date;
  /** For `enqueue`: again and again, by a cron expression. It needs an `id`. */
  readonly cron?: string;
  /** The time zone of `cron`, such as `"Europe/Paris"`. Default UTC. */
  readonly timeZone?: string;
  /** For `enqueue`: replaces that key's waiting message with the same id. `dequeue` takes it too. */
  readonly id?: string;
}
