// The store's statements are functions on the server. A batch is then one round trip, and plans are
// kept also behind a pooler.

import { crc32 } from "node:zlib";
import pg from "pg";
import { ownershipRoutines } from "./sql/ownership.ts";
import { readRoutines } from "./sql/reads.ts";
import { writeRoutines } from "./sql/writes.ts";

/** Plans are made once, whatever the tables' sizes are then. Each must walk an index. */
const SETTINGS = [
  "plan_cache_mode = force_generic_plan",
  "enable_seqscan = off",
  "enable_bitmapscan = off",
  "enable_hashjoin = off",
  "enable_mergejoin = off",
  "enable_sort = off",
  "jit = off",
  // Times leave as text, with all their digits.
  "extra_float_digits = 1",
  // Two hosts' batches can lock each other out, and the server takes a second to see it.
  "lock_timeout = '200ms'",
].map((setting) => `SET ${setting}`).join(" ");

const routinesIn = (s: string) => ({
  ...writeRoutines(s),
  ...readRoutines(s),
  ...ownershipRoutines(s),
});

export type RoutineName = keyof ReturnType<typeof routinesIn>;

/** Is in each function's name, so that processes of two releases each call their own. */
const EDITION = crc32(JSON.stringify([SETTINGS, routinesIn("")])).toString(16);

export class Routines {
  readonly #schema: string;

  /** `schema` is quoted. */
  constructor(schema: string) {
    this.#schema = schema;
  }

  /** The SQL that makes them. */
  get definitions(): string {
    return Object.entries(routinesIn(this.#schema)).map(([name, { signature, body }]) =>
      `CREATE FUNCTION ${this.#schema}.${this.nameOf(name as RoutineName)} ${signature}
        LANGUAGE plpgsql ${SETTINGS} AS ${pg.escapeLiteral(body)}`
    ).join(";");
  }

  nameOf(routine: RoutineName): string {
    return `troupe_${routine}_${EDITION}`;
  }

  /** The SQL that calls one with so many values. */
  callOf(routine: RoutineName, values: number): string {
    const places = Array.from({ length: values }, (_, at) => `$${at + 1}`);
    return `SELECT * FROM ${this.#schema}.${this.nameOf(routine)}(${places})`;
  }
}
