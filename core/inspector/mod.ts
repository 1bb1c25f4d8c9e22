/**
 * A live page of a running engine: its cores, its tree of actors, what keeps them busy, who waits
 * for whom, and what has gone wrong.
 *
 * ```ts no-run
 * import { Engine } from "@troupe/actors";
 * import { inspect } from "@troupe/actors/inspector";
 *
 * if (import.meta.main) {
 *   await using engine = await Engine.start();
 *   const { url } = await inspect(engine);
 *   console.log(`Open ${url}`);
 * }
 * ```
 *
 * @module
 */

import "../../io/deno_version.ts";

export { inspect, type InspectOptions, type Inspector } from "./inspect.ts";
