// All that workflows use beyond the public API. A program would use JSON and OpenTelemetry for these.

import type { Context } from "../../actors/actor.ts";
import type { Details, HeaderList } from "../../actors/interceptor.ts";
import { runIn } from "../../util/async_context.ts";
import { decodeState, encodeValue } from "../commit/state.ts";
import type { EntityActivator } from "../entity.ts";
import { internalsOf } from "../internals.ts";

export type Trace = HeaderList | undefined;

/** For an input, an output, an event, and a step's result or error. */
const MAX_VALUE_BYTES = 4 * 1024 * 1024;
/** A string up to this length is surely within that. */
const SHORT_STRING = 1024;

/** A value that can be stored. */
export interface Storable {
  readonly value: unknown;
  /** What it is when it comes back from the store. */
  readonly copy: unknown;
  readonly bytes: number;
  /** For `thaw`: a primitive, or bytes. Nothing changes it, and saving it again needs no class. */
  readonly frozen?: unknown;
}

/** Throws if `value` cannot be stored. `action` follows "Cannot", and `what` names the value. */
export function storable(action: string, what: string, value: unknown): Storable {
  if (typeof value === "string" && value.length <= SHORT_STRING) {
    return { value, copy: value, bytes: value.length, frozen: value };
  }
  if (value === undefined || typeof value === "number" || typeof value === "boolean") {
    return { value, copy: value, bytes: 0, frozen: value };
  }
  let bytes;
  try {
    // As deep as it will be in its record.
    bytes = encodeValue(action, what, [value], MAX_VALUE_BYTES);
  } catch (error) {
    // For an error whose path starts at the value itself.
    encodeValue(action, what, value, MAX_VALUE_BYTES);
    throw error;
  }
  return { value, copy: thaw(bytes), bytes: bytes.length, frozen: bytes };
}

/** A new copy of a value. */
export function thaw(frozen: unknown, decode = decodeState): unknown {
  return frozen instanceof Uint8Array ? (decode(frozen) as unknown[])[0] : frozen;
}

export function countFailure(ctx: Context, error: unknown): void {
  (internalsOf(ctx).cell.extras?.activator as EntityActivator | undefined)?.countFailure(error);
}

/** That of the running code, in a form that can be stored. */
export function currentTrace(ctx: Context): Trace {
  return internalsOf(ctx).thread.interceptor?.inject();
}

export function inTrace<T>(ctx: Context, trace: Trace, code: () => T): T {
  const interceptor = trace && internalsOf(ctx).thread.interceptor;
  return interceptor ? runIn(interceptor.extract(trace, undefined), code) : code();
}

/** Runs `code` as a span of `trace`. */
export function inSpan<T>(
  ctx: Context,
  trace: HeaderList,
  name: string,
  attributes: Details,
  code: () => Promise<T>,
): Promise<T> {
  const { thread, cell } = internalsOf(ctx);
  return inTrace(ctx, trace, () => {
    const span = thread.interceptor?.observe(cell, name, attributes);
    if (span === undefined) return code();
    const outcome = runIn(span.context, code);
    outcome.then(() => span.end(), (error) => span.end({ error }));
    return outcome;
  });
}
