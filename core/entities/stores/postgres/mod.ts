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
 * A value for the option `store`, of `entities` and of `cluster.entities`. The URL is libpq's. The
 * value shows no password, wherever it is printed. Nothing is connected until entities are opened,
 * and the tables are then made or migrated.
 *
 * @example
 * ```ts
 * import { postgres } from "@troupe/actors/postgres";
 *
 * // For `entities(engine, Cart, { name: "carts", store })`
 * const store = postgres("postgres://shop:secret@localhost/shop?sslmode=verify-full");
 * console.log(store.href); // postgres://localhost/shop
 * ```
 */
export function postgres(url: string | URL, options: PostgresOptions = {}): URL {
  return new PostgresProvider(addressOf(url, options));
}
