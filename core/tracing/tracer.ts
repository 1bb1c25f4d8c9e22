import {
  type Context,
  context as contexts,
  propagation,
  ROOT_CONTEXT,
  type Span,
  trace,
} from "@opentelemetry/api";
import type { Cell } from "../actors/cell.ts";
import {
  type Details,
  type HeaderList,
  type Interception,
  type Interceptor,
  RELAY,
  type TurnObserver,
} from "../actors/interceptor.ts";
import type { Asker } from "../records/address.ts";
import type { Method } from "../records/method.ts";
import { Metadata, sendMetadata } from "../send/metadata.ts";
import { extensions } from "../thread/extensions.ts";
import type { Platform } from "../thread/platform.ts";
import type { Thread } from "../thread/thread.ts";
import { type AsyncContext, baseMaker } from "../util/async_context.ts";
import { type Carried, CarriedContext, carry, isSampled, type Origin } from "./carried.ts";
import { activeOutgoing } from "./outgoing.ts";
import { endSpan, inheritTraceState, startInternalSpan, startSpan } from "./spans.ts";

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

/** Joins one thread's messages to its OpenTelemetry API. */
class Tracer implements Interceptor {
  readonly #platform: Platform;
  /** Gives an async context that has this context, and no other store. */
  readonly #baseWith: (context: Context) => AsyncContext;

  constructor(platform: Platform) {
    this.#platform = platform;
    this.#baseWith = baseMaker(platform.context, (context, code) => contexts.with(context, code));
  }

  outgoing(): Metadata | undefined {
    const outgoing = activeOutgoing();
    if (outgoing === undefined) return undefined;
    const carried = outgoing.value;
    if (!isSampled(carried) || carried.origin !== undefined) return outgoing;
    return new Metadata({ ...carried, origin: this.#origin(undefined) });
  }

  incoming(value: unknown): Interception {
    const carried = value as Carried;
    return {
      context: this.#baseWith(new CarriedContext(carried)),
      observe: isSampled(carried) ? this.#observe.bind(this, carried) : undefined,
    };
  }

  inject(): HeaderList | undefined {
    return activeOutgoing()?.headers;
  }

  extract(headers: HeaderList, queue: string | undefined): AsyncContext {
    const context = propagation.extract(ROOT_CONTEXT, Object.fromEntries(headers));
    const carried = queue === undefined ? undefined : carry(context);
    if (carried === undefined) return this.#baseWith(context);
    return this.#baseWith(new CarriedContext({ ...carried, origin: this.#origin(queue) }));
  }

  observe(cell: Cell, name: string, attributes: Details): TurnObserver | undefined {
    const carried = activeOutgoing()?.value;
    if (carried === undefined || !isSampled(carried)) return undefined;
    const parent = new CarriedContext(carried);
    return this.#observerOf(startInternalSpan(cell, name, attributes, parent), parent);
  }

  #observe(
    carried: Carried,
    cell: Cell,
    { name }: Method,
    { ticket }: Asker,
  ): TurnObserver | undefined {
    if (RELAY in cell.type!.Class) return undefined;
    const { sentAt, queue } = carried.origin!;
    const waited = this.#platform.now() - sentAt;
    const parent = new CarriedContext(carried);
    const asked = ticket > 0 && queue === undefined;
    const span = startSpan({ cell, method: name, asked, queue, waited }, parent);
    return this.#observerOf(span, parent);
  }

  #observerOf(span: Span, parent: CarriedContext): TurnObserver {
    if (parent.carried.traceState) inheritTraceState(span, parent);
    return {
      context: this.#baseWith(trace.setSpan(parent, span)),
      end: (failure) => endSpan(span, failure),
    };
  }

  #origin(queue: string | undefined): Origin {
    return { sentAt: this.#platform.now(), queue };
  }
}
