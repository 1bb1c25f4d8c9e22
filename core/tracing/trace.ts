import { Engine, engineInternals } from "../engine.ts";
import { messageOf, refuse } from "../util/checks.ts";
import { TRACER, TRACER_MODULE } from "./tracer.ts";

const ACTION = "trace an engine";

/**
 * Makes OpenTelemetry's context follow an engine's messages until the engine stops. Each handled
 * message of a sampled trace gets a span, named `Class.method`. It starts no traces of its own.
 * Deno exports the spans if `OTEL_DENO=true`. A second call does nothing.
 *
 * A span lasts until the handler's promise or stream ends. There is none for the send, or for a
 * message that no handler runs for. Each attempt at a queue's message has a span, under the span
 * that called `add`.
 *
 * Besides the `troupe.*` attributes, a span has `code.function.name`, and after a failure
 * `error.type`. An ask has `rpc.system.name` and `rpc.method`. Other messages have
 * `messaging.system`, `messaging.operation.name` and `messaging.operation.type`, and those of a
 * queue `messaging.destination.name`.
 *
 * In Deno 2.9, the span of a `fetch` stays active in the function that awaited it. Messages that
 * the function sends next appear under the `fetch`, even if it began outside a trace.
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
