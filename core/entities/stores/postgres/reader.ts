import type { Buffer } from "node:buffer";
import { decodeKey, encodeKey } from "../../keys.ts";
import { faultOf, type Outcome, type Read, type Results } from "../port/protocol.ts";
import { type Due, PAGE_BYTES, type QueuedMessage, type Range } from "../store.ts";
import type { Database } from "./database.ts";
import { hexOf, hexOfPosition, maskOf, timeOf } from "./values.ts";

type Kind = Read[0];
type ReadOf<K extends Kind> = Extract<Read, { 0: K }>;

/** A `bigint` comes as text, and so does a time. */
interface DueRow {
  readonly key: Buffer;
  readonly due: string;
  readonly serial: string;
}

interface MessageRow extends Record<"sender" | "id" | "error" | "overtakes", Buffer | null> {
  readonly serial: string;
  readonly due: string;
  readonly attempts: number;
  readonly crashes: number;
  readonly method: Buffer;
  readonly body: Buffer;
}

/** Reads what one name has. It needs no right to the name. */
export class Reader {
  readonly #database: Database;
  readonly #name: Uint8Array;
  /** Where the next sweep goes on. */
  #swept: [time: string, serial: string] | undefined = undefined;

  constructor(database: Database, name: string) {
    this.#database = database;
    this.#name = encodeKey(name);
  }

  /** Gives an outcome for each request. Those of a kind share a round trip. */
  async read(requests: Read[]): Promise<Outcome[]> {
    const outcomes = new Array<Outcome>(requests.length);
    const kinds = Map.groupBy(requests.keys(), (at) => requests[at][0]);
    await Promise.all(
      kinds.entries().map(async ([kind, places]) => {
        const results = await this.#readers[kind](places.map((at) => requests[at]) as never)
          .catch((error) => places.map(() => faultOf(error)));
        places.forEach((at, index) => outcomes[at] = results[index]);
      }),
    );
    return outcomes;
  }

  /** Some keys of a host that have messages due by a time. Sweep after sweep, it gives them all. */
  async sweep(host: string, until: number): Promise<Due[]> {
    const from = this.#swept ?? [-Infinity, 0];
    const rows = await this.#call<DueRow>("sweep", host, ...from, until);
    const last = rows.find(({ key }) => key === null);
    this.#swept = last && [last.due, last.serial];
    return rows.filter((row) => row !== last).map(dueOf);
  }

  readonly #readers: { [K in Kind]: (requests: ReadOf<K>[]) => Promise<Results[K][]> } = {
    load: async (requests) => {
      type Row = { state: Buffer | null; alarm: string | null };
      const found = await this.#ask<Row>("load", requests.map(([, key]) => ({ key: hexOf(key) })));
      return found.map(([{ state = null, alarm = null } = {}]) => [
        state === null ? undefined : copyOf(state),
        alarm === null ? undefined : Number(alarm),
      ]);
    },
    rows: async (requests) => {
      const asks = requests.map(([, key, id, range]) => ({ key: hexOf(key), ...askOf(id, range) }));
      const found = await this.#ask<{ place: Buffer; value: Buffer }>("rows", asks);
      return found.map((rows, at) => ({
        rows: rows.map(({ place, value }) => [place.toString("latin1"), copyOf(value)]),
        more: rows.length === requests[at][3].limit ||
          rows.reduce((sum, { value }) => sum + value.length, 0) > PAGE_BYTES,
      }));
    },
    find: async (requests) => {
      const asks = requests.map(([, index, range]) => askOf(index, range));
      const found = await this.#ask<{ place: Buffer }>("find", asks);
      return found.map((rows) => rows.map(({ place }) => place.toString("latin1")));
    },
    tally: async (requests) => {
      const asks = requests.map(([, index, range]) => askOf(index, { ...range, limit: 1 }));
      return (await this.#ask<{ total: string }>("tally", asks)).map(([{ total }]) =>
        Number(total)
      );
    },
    count: each(async ([, now]) => {
      const [row] = await this.#call<Record<"queued" | "overdue" | "aside", string>>("count", now);
      return { queued: +row.queued, overdue: +row.overdue, setAside: +row.aside };
    }),
    aside: each(async ([, limit]) =>
      (await this.#call<MessageRow & { key: Buffer }>("aside", limit)).map((row) => ({
        key: decodeKey(row.key),
        method: decodeKey(row.method),
        attempts: row.attempts,
        error: textOf(row.error),
      }))
    ),
    receipt: async (requests) => {
      type Row = { digest: Buffer; stored: string; result: Buffer | null };
      const asks = requests.map(([, key, id]) => ({ key: hexOf(key), id: hexOf(id) }));
      return (await this.#ask<Row>("receipt", asks)).map(([row], at) =>
        row && {
          id: requests[at][2],
          digest: decodeKey(row.digest),
          time: Number(row.stored),
          result: row.result === null ? undefined : copyOf(row.result),
        }
      );
    },
    inbox: async (requests) => {
      const asks = requests.map(([, key, now, most]) => ({
        key: hexOf(key),
        now: timeOf(now),
        most,
      }));
      for (;;) {
        const found = await this.#ask<MessageRow>("inbox", asks);
        const lane = found.flat().find(({ overtakes }) => overtakes !== null)?.overtakes;
        if (lane === undefined) return found.map((rows) => rows.map(messageOf));
        await this.#database.call("realign", lane);
      }
    },
    keys: each(async ([, after]) => {
      const rows = await this.#call<{ found_key: Buffer }>("keys", after && encodeKey(after));
      return rows.map(({ found_key }) => decodeKey(found_key));
    }),
    alarms: each(async ([, time, after, limit, only]) => {
      const values = [time, after && encodeKey(after), limit, maskOf(only)];
      return (await this.#call<DueRow>("alarms", ...values)).map(dueOf);
    }),
    messages: each(async ([, time, after, limit, only]) => {
      const rows = await this.#call<DueRow>("messages", time, after, limit, maskOf(only));
      return rows.map((row) => ({ ...dueOf(row), serial: Number(row.serial) }));
    }),
  };

  #call<Row>(routine: Kind | "sweep", ...values: unknown[]): Promise<Row[]> {
    return this.#database.call(routine, this.#name, ...values);
  }

  /** Gives the rows of each ask. */
  async #ask<Row>(routine: Kind, asks: object[]): Promise<Row[][]> {
    const json = JSON.stringify(asks.map((ask, n) => ({ n, ...ask })));
    const found = asks.map((): Row[] => []);
    for (const row of await this.#call<Row & { n: number }>(routine, json)) {
      found[row.n].push(row);
    }
    return found;
  }
}

/** For the rare kinds, which take a round trip each. */
function each<R, T>(read: (request: R) => Promise<T>): (requests: R[]) => Promise<T[]> {
  return (requests) => Promise.all(requests.map(read));
}

function askOf(id: string, { from, below, reverse, limit: most }: Range): object {
  return { id: hexOf(id), start: hexOfPosition(from), below: hexOfPosition(below), reverse, most };
}

function dueOf({ key, due }: DueRow): Due {
  return { key: decodeKey(key), time: Number(due) };
}

function messageOf(row: MessageRow): QueuedMessage {
  return {
    serial: Number(row.serial),
    sender: textOf(row.sender),
    id: textOf(row.id),
    due: Number(row.due),
    attempts: row.attempts,
    crashes: row.crashes,
    error: textOf(row.error),
    method: decodeKey(row.method),
    body: copyOf(row.body),
  };
}

function textOf(bytes: Buffer | null): string | undefined {
  return bytes === null ? undefined : decodeKey(bytes);
}

/** A small `Buffer` is part of a shared one, all of which would be sent to the host. */
function copyOf(bytes: Buffer): Uint8Array {
  return new Uint8Array(bytes);
}
