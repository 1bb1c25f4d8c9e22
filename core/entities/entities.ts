import type { Actor, ActorClass, Runtime } from "../actors/actor.ts";
import { AskError } from "../send/ask_error.ts";
import { checkOptions, refuseType } from "../util/checks.ts";
import { EntitiesHandle } from "./handles.ts";
import { internalsOf, isRuntime } from "./internals.ts";
import { EntityGroup } from "./local.ts";
import { type EntitiesOptions, pathOf, SETTINGS, settingsFor } from "./options.ts";
import { MemoryProvider } from "./stores/memory/provider.ts";
import { ServerStore } from "./stores/postgres/server_store.ts";
import { SqliteProvider } from "./stores/sqlite/provider.ts";
import type { StoreProvider } from "./stores/store.ts";
import type { Entities, Entity } from "./entity.ts";

const ACTION = "open entities";

/**
 * Gives one entity of `Class` for every key, spread over the cores. They end with the actor or
 * engine that calls this. Rejects if the store cannot be opened, or has that name open already.
 *
 * @example
 * ```ts no-run
 * import { Engine } from "@troupe/actors";
 * import { entities, Entity } from "@troupe/actors/entities";
 *
 * export class Counter extends Entity<number> {
 *   async add(n: number): Promise<number> {
 *     const total = (this.entity.state ?? 0) + n;
 *     await this.entity.save(total);
 *     return total;
 *   }
 * }
 *
 * if (import.meta.main) {
 *   await using engine = await Engine.start();
 *   const counters = await entities(engine, Counter, { name: "counters", store: "counters.db" });
 *   console.log(await counters.get("runs").ask.add(1)); // 1, then 2 on the next run
 * }
 * ```
 */
export async function entities<T extends Entity, Args extends unknown[]>(
  runtime: Runtime,
  Class: ActorClass<T, Args>,
  options:
    & EntitiesOptions
    & ([] extends Args ? { readonly args?: Readonly<NoInfer<Args>> }
      : { readonly args: Readonly<NoInfer<Args>> }),
): Promise<Entities<T>> {
  if (!isRuntime(runtime)) {
    refuseType(ACTION, "the runtime", runtime, "an Engine or an actor's ctx");
  }
  checkOptions(ACTION, options, [...SETTINGS, "store", "standby"]);
  const settings = settingsFor(ACTION, Class, options);
  const { thread } = internalsOf(runtime);
  const { store: place, standby = false } = options;
  const store = providerFor(place);
  if (typeof standby !== "boolean") refuseType(ACTION, "standby", standby, "true or false");
  if (standby && !store.allowsStandby) {
    throw new TypeError(`Cannot ${ACTION}: standby needs PostgreSQL as the store`);
  }
  if (place !== undefined && thread.platform.repeatable) {
    throw new TypeError(`Cannot ${ACTION}: a simulation has no disk, so leave out the store`);
  }
  await store.introduceTo?.(thread, 0);
  const className = thread.catalog.nameOf(Class as ActorClass<Actor>);
  const group = await runtime.spawn(EntityGroup, { core: 0, args: [className] });
  try {
    const router = await group.with({ timeout: Infinity }).ask.open(settings, store, standby);
    return new EntitiesHandle(router) as Entities as Entities<T>;
  } catch (error) {
    await group.stop();
    if (!(error instanceof AskError) || error.reason !== "stopped") throw error;
    const problem = `the engine or actor stopped before ${JSON.stringify(settings.name)} was open`;
    throw new AskError("stopped", `Cannot ${ACTION}: ${problem}`, { cause: error });
  }
}

function providerFor(store: unknown): StoreProvider {
  if (store instanceof ServerStore) return store;
  return store === undefined ? new MemoryProvider() : new SqliteProvider(pathOf(ACTION, store));
}
