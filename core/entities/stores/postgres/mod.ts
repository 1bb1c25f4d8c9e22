/**
 * PostgreSQL as the store of entities, for one process or for a cluster.
 *
 * @module
 */

import "../../../../io/deno_version.ts";
import { addressOf, type PostgresOptions } from "./address.ts";
import { PostgresProvider } from "./provider.ts";

export type { PostgresOptions };

/**
 * A value for the option `store`, of `entities` and of `cluster.entities`. The URL is libpq's. Nothing
 * is connected until entities are opened, and the tables are then made or migrated. The
 * value shows no password, wherever it is printed.
 *
 * @example
 * ```ts no-run
 * import { Engine } from "@troupe/actors";
 * import { entities, Entity } from "@troupe/actors/entities";
 * import { postgres } from "@troupe/actors/postgres";
 *
 * export class Counter extends Entity<number> {
 *   async next(): Promise<number> {
 *     await this.entity.save((this.entity.state ?? 0) + 1);
 *     return this.entity.state!;
 *   }
 * }
 *
 * if (import.meta.main) {
 *   await using engine = await Engine.start();
 *   const store = postgres(Deno.env.get("DATABASE_URL")!);
 *   const counters = await entities(engine, Counter, { name: "counters", store });
 *   console.log(await counters.get("runs").ask.next());
 * }
 * ```
 */
export function postgres(url: string | URL, options: PostgresOptions = {}): URL {
  return new PostgresProvider(addressOf(url, options));
}
