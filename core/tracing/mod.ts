/**
 * OpenTelemetry traces that follow a request from actor to actor, across cores and nodes.
 *
 * ```ts no-run
 * import { trace as otel } from "@opentelemetry/api";
 * import { Actor, Engine } from "@troupe/actors";
 * import { trace } from "@troupe/actors/tracing";
 *
 * export class Stock extends Actor {
 *   count(item: string): number {
 *     return item.length;
 *   }
 * }
 *
 * // With OTEL_DENO=true, this exports "checkout", and "Stock.count" under it.
 * if (import.meta.main) {
 *   await using engine = await Engine.start();
 *   await trace(engine);
 *   const stock = await engine.spawn(Stock);
 *   await otel.getTracer("shop").startActiveSpan("checkout", async (span) => {
 *     console.log(await stock.ask.count("tea"));
 *     span.end();
 *   });
 * }
 * ```
 *
 * @module
 */

import "../../io/deno_version.ts";

export { trace } from "./trace.ts";
