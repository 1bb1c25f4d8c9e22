import { Engine, engineInternals } from "../engine.ts";
import { Crasher } from "./crasher.ts";

/**
 * Does to all the entities of a simulation what `kill -9` and a restart would. No `onStop` runs.
 * Mail, instances and uncommitted changes are gone, and asks under way reject with `mayHaveRun`.
 * Resolves when they take calls again, by the same handles.
 *
 * @example
 * ```ts
 * import { entities, Entity } from "@troupe/actors/entities";
 * import { crash, simulate } from "@troupe/actors/testing";
 *
 * class Visits extends Entity<number> {
 *   #unsaved = 0;
 *   async count(): Promise<[number, number]> {
 *     await this.entity.save((this.entity.state ?? 0) + 1);
 *     return [this.entity.state!, ++this.#unsaved];
 *   }
 * }
 *
 * await simulate({ seed: 1 }, async (engine) => {
 *   const home = (await entities(engine, Visits, { name: "visits" })).get("/");
 *   await home.ask.count();
 *   await crash(engine);
 *   console.log(await home.ask.count()); // [2, 1]
 * });
 * ```
 */
export async function crash(engine: Engine): Promise<void> {
  const crashes = engine instanceof Engine &&
    engineInternals.directorOf(engine).thread.platform.crashes;
  if (crashes instanceof Crasher) return await crashes.crash();
  throw new TypeError("Cannot crash: that is not the engine of a simulation");
}
