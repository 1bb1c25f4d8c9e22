// What a message carries of its sender's context from one thread to another. A propagator would
// take several times as long as the message itself, so that is kept for other processes.

import {
  type Baggage,
  baggageEntryMetadataFromString,
  type Context,
  createContextKey,
  createTraceState,
  propagation,
  ROOT_CONTEXT,
  type SpanContext,
  trace,
  TraceFlags,
} from "@opentelemetry/api";

type CarriedSpan = [
  traceId: string,
  spanId: string,
  flags: number,
  remote: boolean,
  state?: string,
];
type CarriedEntry = [key: string, value: string, metadata?: string];

/** How a message of a sampled trace came. A relay passes this on as it is. */
export interface Origin {
  /** When it was sent, or came into this process. */
  readonly sentAt: number;
  /** Whether it came from a queue. */
  readonly queued: boolean;
}

export type Carried = [
  span: CarriedSpan | undefined,
  baggage: CarriedEntry[] | undefined,
  origin?: Origin,
];

/** The key of an `Origin` in a relay's context. */
export const ORIGIN: symbol = createContextKey("troupe.origin");

const NO_TRACE = "0".repeat(32);

export function isSampled(context: Context): boolean {
  return ((trace.getSpanContext(context)?.traceFlags ?? 0) & TraceFlags.SAMPLED) !== 0;
}

/** Gives nothing for a context that has neither a span nor baggage. */
export function carry(context: Context): Carried | undefined {
  const span = carrySpan(trace.getSpanContext(context));
  const baggage = carryBaggage(propagation.getBaggage(context));
  return span === undefined && baggage === undefined ? undefined : [span, baggage];
}

export function restore([span, baggage, origin]: Carried): Context {
  let context = ROOT_CONTEXT;
  if (span !== undefined) context = trace.setSpanContext(context, restoreSpan(span));
  if (baggage !== undefined) context = propagation.setBaggage(context, restoreBaggage(baggage));
  return origin === undefined ? context : context.setValue(ORIGIN, origin);
}

function carrySpan(span: SpanContext | undefined): CarriedSpan | undefined {
  if (span === undefined || span.traceId === NO_TRACE) return undefined;
  const { traceId, spanId, traceFlags, isRemote, traceState } = span;
  return [
    String(traceId),
    String(spanId),
    traceFlags | 0,
    isRemote === true,
    traceState?.serialize(),
  ];
}

function restoreSpan([traceId, spanId, traceFlags, isRemote, state]: CarriedSpan): SpanContext {
  const traceState = state === undefined ? undefined : createTraceState(state);
  return { traceId, spanId, traceFlags, isRemote, traceState };
}

function carryBaggage(baggage: Baggage | undefined): CarriedEntry[] | undefined {
  const entries = baggage?.getAllEntries();
  if (!entries?.length) return undefined;
  // A value of the wrong type must not make its message unsendable.
  return entries.map(([key, { value, metadata }]) => [key, String(value), metadata?.toString()]);
}

function restoreBaggage(entries: CarriedEntry[]): Baggage {
  return propagation.createBaggage(Object.fromEntries(entries.map(([key, value, metadata]) => [
    key,
    metadata === undefined
      ? { value }
      : { value, metadata: baggageEntryMetadataFromString(metadata) },
  ])));
}
