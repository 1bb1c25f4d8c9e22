/**
 * One actor per key, which always exists as far as its callers know, and whose state outlives the
 * process.
 *
 * @example
 * ```ts
 * import { entities, Entity } from "@troupe/actors/entities";
 * import { simulate } from "@troupe/actors/testing";
 *
 * class Cart extends Entity<string[]> {
 *   async add(item: string): Promise<number> {
 *     const items = [...this.entity.state ?? [], item];
 *     await this.entity.save(items);
 *     return items.length;
 *   }
 * }
 *
 * await simulate({ seed: 1 }, async (engine) => {
 *   const carts = await entities(engine, Cart, { name: "carts" });
 *   await carts.get("ada").ask.add("tea");
 *   await engine.sleep(3_600_000); // the cart has stopped, and starts again
 *   console.log(await carts.get("ada").ask.add("milk")); // 2
 * });
 * ```
 *
 * @module
 */

import "../../io/deno_version.ts";

export { entities } from "./entities.ts";
export { Entity } from "./entity.ts";
export type { Entities, EntityCalls, EntityRef, EntityStorage } from "./entity.ts";
export type { EntitiesOptions } from "./options.ts";
export type {
  Collection,
  Enqueues,
  EntityCallOptions,
  FindOptions,
  IndexEntry,
  ListOptions,
} from "./types.ts";
export type {
  StepAttempt,
  StepOptions,
  StepReport,
  WorkflowContext,
  WorkflowReport,
  WorkflowState,
  WorkflowStatus,
} from "./workflow/types.ts";
export { Workflow } from "./workflow/workflow.ts";
