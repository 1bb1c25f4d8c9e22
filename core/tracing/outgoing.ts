import { type Context, context as contexts, propagation, ROOT_CONTEXT } from "@opentelemetry/api";
import type { HeaderList } from "../actors/interceptor.ts";
import { Metadata } from "../send/metadata.ts";
import { Annex } from "../util/annex.ts";
import { type Carried, CarriedContext, carry } from "./carried.ts";

/** What the messages that are sent in one context take along. It is worked out once. */
export class Outgoing extends Metadata {
  declare readonly value: Carried;
  #headers: HeaderList | undefined = undefined;

  /**
   * Headers for another process. Baggage comes last, so it is dropped first if there is no room.
   */
  get headers(): HeaderList {
    if (this.#headers !== undefined) return this.#headers;
    const headers: Record<string, string> = {};
    propagation.inject(new CarriedContext(this.value), headers);
    const rank = ([name]: [string, string]): number => name === "baggage" ? 1 : 0;
    return this.#headers = Object.entries(headers).sort((a, b) => rank(a) - rank(b));
  }
}

/** Keeps an `Outgoing` on its context. A `WeakMap` would cost a third of an ask for each look. */
class Known extends Annex {
  readonly #outgoing: Outgoing | undefined;

  private constructor(context: Context) {
    super(context);
    const carried = context instanceof CarriedContext ? context.carried : carry(context);
    this.#outgoing = carried === undefined ? undefined : new Outgoing(carried);
  }

  static outgoingOf(context: Context): Outgoing | undefined {
    return (#outgoing in context ? context : new Known(context)).#outgoing;
  }
}

let latestContext = ROOT_CONTEXT;
let latest: Outgoing | undefined = undefined;

/** The `Outgoing` of the running code, unless that code has neither a span nor baggage. */
export function activeOutgoing(): Outgoing | undefined {
  const context = contexts.active();
  if (context !== latestContext) {
    latest = Known.outgoingOf(context);
    latestContext = context;
  }
  return latest;
}
