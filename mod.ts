/**
 * Actors for Deno: plain typed classes on every CPU, with sockets and files on the same loop.
 *
 * ```ts no-run
 * import { Actor, Engine } from "@troupe/actors";
 *
 * export class Counter extends Actor {
 *   #total = 0;
 *   add(n: number): void {
 *     this.#total += n;
 *   }
 *   total(): number {
 *     return this.#total;
 *   }
 * }
 *
 * if (import.meta.main) {
 *   await using engine = await Engine.start({ cores: 2 });
 *   const counter = await engine.spawn(Counter, { core: 1 });
 *   counter.tell.add(5);
 *   console.log(await counter.ask.total()); // 5
 * }
 * ```
 *
 * @module
 */

import "./io/deno_version.ts";

export {
  Actor,
  type ActorBase,
  type ActorClass,
  type Context,
  type Runtime,
  type Timer,
} from "./core/actors/actor.ts";
export type {
  BalancedSpawnOptions,
  SpawnOptions,
  SpawnParameters,
  Strategy,
  SuperviseOptions,
} from "./core/actors/spawn_options.ts";
export { sendable, type SendableOptions } from "./core/codec/sendable.ts";
export { transfer } from "./core/codec/transfer.ts";
export { drained } from "./core/send/drained.ts";
export { Engine } from "./core/engine.ts";
export type { EngineOptions, StopOptions } from "./core/main/engine_options.ts";
export { toPrometheus } from "./core/main/prometheus.ts";
export type { EntityStats } from "./core/main/entity_stats.ts";
export type { CoreStats, EngineStats } from "./core/main/stats.ts";
export type { DeadLetter, Logger, StopReason } from "./core/records/reports.ts";
export type { MailboxStats } from "./core/records/services.ts";
export { AskError, type AskFailure } from "./core/send/ask_error.ts";
export type {
  Asks,
  CallOptions,
  Calls,
  Forwards,
  MessageName,
  Ref,
  Reply,
  ReservedName,
  Tells,
} from "./core/send/ref.ts";
export * from "./io/mod.ts";
export * from "./protocols/mod.ts";
