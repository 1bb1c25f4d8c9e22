// The span of a handled message. docs/tracing.md and the JSDoc of `trace` list its attributes.

import {
  type Attributes,
  type Context,
  type Span,
  SpanKind,
  SpanStatusCode,
  trace,
} from "@opentelemetry/api";
import type { Cell } from "../actors/cell.ts";
import { threadOf } from "../records/address.ts";

const SYSTEM = "troupe";
/** What the conventions call an error that has no class. */
const OTHER = "_OTHER";

const PROCESSING: Attributes = {
  "messaging.system": SYSTEM,
  "messaging.operation.name": "process",
  "messaging.operation.type": "process",
};

const tracer = trace.getTracer("@troupe/actors");

interface Handling {
  readonly cell: Cell;
  readonly method: string;
  /** Whether its sender waits for an answer. */
  readonly asked: boolean;
  /** The durable queue that it came from, if any. */
  readonly queue: string | undefined;
  /** Milliseconds from the send until now. */
  readonly waited: number;
}

export function startSpan(handling: Handling, parent: Context): Span {
  const { cell, method, asked, queue, waited } = handling;
  const name = `${cell.type!.name}.${method}`;
  const attributes = Object.assign(attributesOf(cell), {
    "code.function.name": name,
    "troupe.mailbox.wait_ms": Math.max(0, waited),
  }, asked ? { "rpc.system.name": SYSTEM, "rpc.method": name } : PROCESSING);
  if (queue !== undefined) attributes["messaging.destination.name"] = queue;
  return tracer.startSpan(
    name,
    { kind: asked ? SpanKind.SERVER : SpanKind.CONSUMER, attributes },
    parent,
  );
}

/** For work that is no message, such as a workflow's step. */
export function startInternalSpan(
  cell: Cell,
  name: string,
  details: Attributes,
  parent: Context,
): Span {
  const attributes = { ...attributesOf(cell), ...details };
  return tracer.startSpan(`${cell.type!.name} ${name}`, { attributes }, parent);
}

function attributesOf({ address, extras, id }: Cell): Attributes {
  const attributes: Attributes = { "troupe.actor.id": id, "troupe.core": threadOf(address) };
  if (extras?.name !== undefined) attributes["troupe.actor.name"] = extras.name;
  return attributes;
}

/** Deno's spans drop the trace state of their parent, which the next hop needs all the same. */
export function inheritTraceState(span: Span, parent: Context): void {
  const own = span.spanContext();
  const traceState = own.traceState ?? trace.getSpanContext(parent)?.traceState;
  span.spanContext = () => ({ ...own, traceState });
}

export function endSpan(span: Span, failure?: { readonly error: unknown }): void {
  if (failure !== undefined) {
    const { type, message, stack } = describe(failure.error);
    span.setAttribute("error.type", type);
    span.setStatus({ code: SpanStatusCode.ERROR, message });
    span.recordException({ name: type, message, stack });
  }
  span.end();
}

/**
 * A thrown value that is not an error is recorded only if it is a string, since an object may
 * contain arguments.
 */
function describe(error: unknown): { type: string; message: string; stack?: string } {
  try {
    if (error instanceof Error) {
      const { constructor, message, name, stack } = error;
      // Most subclasses leave the name as they inherit it.
      const type = name === "Error" ? constructor.name || name : name;
      return { type: String(type), message: String(message), stack: stack && String(stack) };
    }
  } catch {
    // A proxy or a getter of the user's.
  }
  return { type: OTHER, message: typeof error === "string" ? error : `A thrown ${typeof error}` };
}
