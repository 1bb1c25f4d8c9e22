import { Engine, engineInternals } from "../engine.ts";
import { messageOf, refuse } from "../util/checks.ts";
import { TRACER, TRACER_MODULE } from "./tracer.ts";

const ACTION = "trace an engine";

/**
 * Has OpenTelemetry's context follow an engine's messages from now on, and gives each handled
 * message of a sampled trace a span, named `Class.method`. It starts no traces of its own. Deno
 * exports the spans if `OTEL_DENO=true`. A second call does nothing.
 *
 * @example
 * ```ts no-run
 * import { Engine } from "@troupe/actors";
 * import { trace } from "@troupe/actors/tracing";
 *
 * if (import.meta.main) {
 *   await using engine = await Engine.start({ cores: 2 });
 *   await trace(engine);
 * }
 * ```
 */
export async function trace(engine: Engine): Promise<void> {
  if (!(engine instanceof Engine)) refuse(ACTION, "the engine", engine, "an Engine");
  const { peers } = engineInternals.directorOf(engine).thread;
  try {
    // Every thread must be able to read metadata before any sends it.
    for (const step of ["receive", "send"]) {
      await Promise.all(
        peers.all.map((each) => peers.query(each).extend(TRACER_MODULE, step, TRACER)),
      );
    }
  } catch (cause) {
    throw new Error(`Cannot ${ACTION}: ${messageOf(cause)}`, { cause });
  }
}
