import { Actor, type Context } from "../actors/actor.ts";
import { Activation } from "./host/activation.ts";
import { Storage } from "./commit/storage.ts";
import { internalsOf } from "./internals.ts";
import type { EntityStorage } from "./types.ts";

/**
 * The base of an actor that stands for one key, and keeps its state in a store. Its first message
 * starts it, and it stops when it is idle.
 *
 * @example
 * ```ts
 * import { Entity } from "@troupe/actors/entities";
 *
 * export class Session extends Entity<{ user: string }> {
 *   async open(user: string): Promise<void> {
 *     const { entity, ctx } = this;
 *     await Promise.all([entity.save({ user }), entity.setAlarm(ctx.now() + 3_600_000)]);
 *   }
 *   user(): string | undefined {
 *     return this.entity.state?.user;
 *   }
 *   protected override onAlarm(): Promise<void> {
 *     return this.entity.delete();
 *   }
 * }
 * ```
 *
 * @typeParam State What it saves.
 * @typeParam Self The class itself, for an entity that uses `ctx.self`.
 */
export abstract class Entity<State = unknown, Self = unknown> extends Actor<Self> {
  /** Its key, state and alarm. They are there as soon as `super()` returns. */
  protected readonly entity: EntityStorage<State> = storageOf(this.ctx) as EntityStorage<State>;

  /** Runs at least once when the alarm is due, in turn with the mail. A throw is retried. */
  protected onAlarm(): unknown {
    return;
  }
}

function storageOf(ctx: Context): EntityStorage<unknown> {
  const { cell } = internalsOf(ctx);
  const keeper = cell.extras?.keeper;
  if (keeper instanceof Activation) return new Storage(keeper.key, keeper.session!);
  const { name } = cell.type!;
  throw new TypeError(
    `Cannot spawn "${name}": an entity needs a key and a store, so use entities(engine, ${name}, { name })`,
  );
}
