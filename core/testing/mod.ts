/**
 * Deterministic simulation: ordinary actors on simulated cores, with a seed and virtual time.
 *
 * ```ts
 * import { Actor, type Ref } from "@troupe/actors";
 * import { explore, probe } from "@troupe/actors/testing";
 *
 * class Reminder extends Actor {
 *   remind(who: Ref<{ wake(): void }>): void {
 *     this.ctx.after(10_000, () => who.tell.wake());
 *   }
 * }
 *
 * await explore({ runs: 100 }, async (engine) => {
 *   const sleeper = await probe<{ wake(): void }>(engine);
 *   (await engine.spawn(Reminder)).tell.remind(sleeper.ref);
 *   await sleeper.expect("wake");
 * });
 * ```
 *
 * @module
 */

import "../../io/deno_version.ts";

export { crash } from "./crash.ts";
export { explore, type ExploreOptions } from "./explore.ts";
export { type ArgsOf, type Probe, probe, type ProbeMessage } from "./probe.ts";
export { simulate, type SimulateOptions } from "./simulate.ts";
