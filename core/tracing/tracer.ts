import {
  type Context,
  context as contexts,
  propagation,
  ROOT_CONTEXT,
  trace,
} from "@opentelemetry/api";
import type { Cell } from "../actors/cell.ts";
import {
  type HeaderList,
  type Interception,
  type Interceptor,
  type Observer,
  RELAY,
} from "../actors/interceptor.ts";
import type { Asker } from "../records/address.ts";
import type { Method } from "../records/method.ts";
import { Metadata, sendMetadata } from "../send/metadata.ts";
import { extensions } from "../thread/extensions.ts";
import type { Platform } from "../thread/platform.ts";
import type { Thread } from "../thread/thread.ts";
import { type AsyncContext, captureBase, runIn } from "../util/async_context.ts";
import { type Carried, carry, isSampled, ORIGIN, type Origin, restore } from "./carried.ts";
import { endSpan, startSpan } from "./spans.ts";

export const TRACER_MODULE: string = import.meta.url;
export const TRACER = "tracer";

extensions.set(TRACER, extend);

/** Runs on every thread, once for each step. */
export function extend(thread: Thread, step: unknown): void {
  const tracer = thread.interceptor ??= new Tracer(thread.platform);
  if (step === "send" && thread.outbox.beforeMail === undefined) {
    sendMetadata(thread.outbox, thread.peers, () => tracer.outgoing());
  }
}

/** What one context sends. A sampled one has no lasting metadata, since each message has its time. */
interface Outgoing {
  readonly context: Context;
  readonly carried: Carried | undefined;
  readonly metadata: Metadata | undefined;
  headers?: HeaderList;
}

/** Joins one thread's messages to its OpenTelemetry API. */
class Tracer implements Interceptor {
  readonly #platform: Platform;
  readonly #known = new WeakMap<Context, Outgoing>();
  #latest: Outgoing = outgoingOf(ROOT_CONTEXT);

  constructor(platform: Platform) {
    this.#platform = platform;
  }

  outgoing(): Metadata | undefined {
    const { context, carried, metadata } = this.#active();
    if (metadata !== undefined || carried === undefined) return metadata;
    const origin = context.getValue(ORIGIN) as Origin | undefined ?? this.#origin(false);
    return new Metadata([carried[0], carried[1], origin] satisfies Carried);
  }

  incoming(value: unknown): Interception {
    const parent = restore(value as Carried);
    const context = this.#baseWith(parent);
    return { context, observe: isSampled(parent) ? this.#observe.bind(this, parent) : undefined };
  }

  inject(): HeaderList | undefined {
    const active = this.#active();
    if (active.carried === undefined) return undefined;
    return active.headers ??= headersOf(active.context);
  }

  extract(headers: HeaderList, queued: boolean): AsyncContext {
    const context = propagation.extract(ROOT_CONTEXT, Object.fromEntries(headers));
    return this.#baseWith(queued ? context.setValue(ORIGIN, this.#origin(true)) : context);
  }

  #observe(parent: Context, cell: Cell, { name }: Method, { ticket }: Asker): Observer | undefined {
    if (RELAY in cell.type!.Class) return undefined;
    const { sentAt, queued } = parent.getValue(ORIGIN) as Origin;
    const waited = this.#platform.now() - sentAt;
    const span = startSpan({ cell, method: name, asked: ticket > 0 && !queued, waited }, parent);
    return {
      context: this.#baseWith(trace.setSpan(parent.deleteValue(ORIGIN), span)),
      end: (failure) => endSpan(span, failure),
    };
  }

  #active(): Outgoing {
    const context = contexts.active();
    if (context === this.#latest.context) return this.#latest;
    let known = this.#known.get(context);
    if (known === undefined) this.#known.set(context, known = outgoingOf(context));
    return this.#latest = known;
  }

  #origin(queued: boolean): Origin {
    return { sentAt: this.#platform.now(), queued };
  }

  /** An async context that has `context`, and no other store. */
  #baseWith(context: Context): AsyncContext {
    return runIn(this.#platform.context, () => contexts.with(context, captureBase));
  }
}

function outgoingOf(context: Context): Outgoing {
  const carried = carry(context);
  const lasting = carried !== undefined && !isSampled(context);
  return { context, carried, metadata: lasting ? new Metadata(carried) : undefined };
}

/** Baggage goes last, as the first to be left out where there is no room. */
function headersOf(context: Context): HeaderList {
  const headers: Record<string, string> = {};
  propagation.inject(context, headers);
  return Object.entries(headers).sort(([a], [b]) => +(a === "baggage") - +(b === "baggage"));
}
