// All that patterns need of the engine beyond its public API.

import type { Ref, Runtime } from "../../mod.ts";
import { CellRuntime } from "../actors/cell_runtime.ts";
import { Engine, engineInternals } from "../engine.ts";
import { DEFAULT_ASK_TIMEOUT } from "../main/engine_options.ts";
import { ActorRef } from "../send/actor_ref.ts";
import type { Thread } from "../thread/thread.ts";

export { isAsyncIterable } from "../util/results.ts";

/** The clock of a ref's engine, which may be simulated. None unless its actor is in this process. */
export function clockOf(ref: Ref): (() => number) | undefined {
  return ref instanceof ActorRef && ref.core >= 0 ? ref.holder.caller.now : undefined;
}

export function askTimeoutOf(runtime: Runtime): number {
  const own = runtime instanceof Engine ? engineInternals.directorOf(runtime).runtime : runtime;
  // A user may implement the interface too.
  if (!(own instanceof CellRuntime)) return DEFAULT_ASK_TIMEOUT;
  return CellRuntime.internalsOf(own as CellRuntime<Thread>).parts.settings.askTimeout;
}
