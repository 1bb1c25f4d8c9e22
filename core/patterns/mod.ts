/**
 * Common arrangements of actors. Each works from the main thread and from inside an actor.
 *
 * ```ts no-run
 * import { Actor, Engine } from "@troupe/actors";
 * import { pool } from "@troupe/actors/patterns";
 *
 * export class Squarer extends Actor {
 *   square = (n: number): number => n * n;
 * }
 *
 * if (import.meta.main) {
 *   await using engine = await Engine.start();
 *   const squarers = await pool(engine, Squarer);
 *   console.log(await Promise.all([1, 2, 3].map((n) => squarers.ask.square(n))));
 * }
 * ```
 *
 * @module
 */

// Checks the version of Deno before anything else runs.
import "../../mod.ts";

export { type Answered, askMany, type AskManyOptions } from "./ask_many.ts";
export {
  type CircuitBreaker,
  circuitBreaker,
  type CircuitBreakerOptions,
} from "./circuit_breaker.ts";
export { type Pool, pool, poolOf, type PoolOptions, type PoolParameters } from "./pool.ts";
export type { MapOptions } from "./pool_map.ts";
export type { PoolKey, Route } from "./pool_router.ts";
export { retry, type RetryOptions } from "./retry.ts";
export { type HandlerName, type Topic, topic, type TopicAddress, topicOf } from "./topic.ts";
