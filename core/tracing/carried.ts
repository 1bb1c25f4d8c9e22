// The part of the sender's context that a message carries between threads. A propagator would take
// several times as long as the message itself, so propagators are used only between processes.

import {
  type Baggage,
  baggageEntryMetadataFromString,
  type Context,
  createTraceState,
  INVALID_TRACEID,
  propagation,
  ROOT_CONTEXT,
  type SpanContext,
  trace,
  TraceFlags,
} from "@opentelemetry/api";

type BaggageEntry = [key: string, value: string, metadata?: string];

/** When and how a message of a sampled trace arrived. A relay passes this on unchanged. */
export interface Origin {
  /** When it was sent, or came into this process. */
  readonly sentAt: number;
  /** The durable queue that it came from, if any. */
  readonly queue: string | undefined;
}

/** Flat, and always of one shape, which the codec compiles. With no span, its flags are 0. */
export interface Carried {
  readonly traceId: string | undefined;
  readonly spanId: string;
  readonly traceFlags: number;
  readonly isRemote: boolean;
  readonly traceState: string | undefined;
  readonly baggage: BaggageEntry[] | undefined;
  readonly origin: Origin | undefined;
}

/** Deno gives each span's context a hidden class of its own, so `.field` takes ten times as long. */
const { get } = Reflect;
const NO_SPAN: Partial<SpanContext> = {};

export function isSampled({ traceFlags }: Carried): boolean {
  return (traceFlags & TraceFlags.SAMPLED) !== 0;
}

/** Gives nothing for a context that has neither a span nor baggage. */
export function carry(context: Context): Carried | undefined {
  const found = trace.getSpanContext(context);
  const span = found !== undefined && get(found, "traceId") !== INVALID_TRACEID ? found : NO_SPAN;
  const baggage = entriesOf(propagation.getBaggage(context));
  if (span === NO_SPAN && baggage === undefined) return undefined;
  return {
    traceId: get(span, "traceId"),
    spanId: get(span, "spanId") ?? "",
    traceFlags: get(span, "traceFlags") ?? 0,
    isRemote: get(span, "isRemote") === true,
    traceState: get(span, "traceState")?.serialize(),
    baggage,
    origin: undefined,
  };
}

/**
 * The context that came with a message. It is built on first use, since most handlers never read
 * it. A context derived from it has no `origin`, which describes only that message.
 */
export class CarriedContext implements Context {
  #built: Context | undefined = undefined;

  constructor(readonly carried: Carried) {}

  getValue(key: symbol): unknown {
    return this.#context.getValue(key);
  }

  setValue(key: symbol, value: unknown): Context {
    return this.#context.setValue(key, value);
  }

  deleteValue(key: symbol): Context {
    return this.#context.deleteValue(key);
  }

  get #context(): Context {
    return this.#built ??= restore(this.carried);
  }
}

function restore(carried: Carried): Context {
  const { traceId, spanId, traceFlags, isRemote, baggage } = carried;
  let context = ROOT_CONTEXT;
  if (traceId !== undefined) {
    const traceState = carried.traceState ? createTraceState(carried.traceState) : undefined;
    context = trace.setSpanContext(context, { traceId, spanId, traceFlags, isRemote, traceState });
  }
  return baggage === undefined ? context : propagation.setBaggage(context, baggageOf(baggage));
}

function entriesOf(baggage: Baggage | undefined): BaggageEntry[] | undefined {
  const entries = baggage?.getAllEntries();
  if (!entries?.length) return undefined;
  // A value of the wrong type must not make its message unsendable.
  return entries.map(([key, { value, metadata }]) => [key, String(value), metadata?.toString()]);
}

function baggageOf(entries: BaggageEntry[]): Baggage {
  return propagation.createBaggage(Object.fromEntries(entries.map(([key, value, metadata]) => [
    key,
    metadata === undefined
      ? { value }
      : { value, metadata: baggageEntryMetadataFromString(metadata) },
  ])));
}
