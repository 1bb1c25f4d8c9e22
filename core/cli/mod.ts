/**
 * The command line for stores of entities. It needs none of a program's classes, runs no handler and
 * fires no alarm.
 *
 * ```sh
 * deno run -A jsr:@troupe/actors/cli show shop.db carts ada
 * deno run -A jsr:@troupe/actors/cli --help
 * ```
 *
 * @module
 */

import "../../io/deno_version.ts";
import { main } from "./main.ts";

if (import.meta.main) Deno.exit(await main(Deno.args));
