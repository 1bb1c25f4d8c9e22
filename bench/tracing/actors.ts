import { context, ROOT_CONTEXT, trace, TraceFlags } from "@opentelemetry/api";
import { Actor, type Ref } from "@troupe/actors";

/** What is active while the asks are made. A lane is a loop that has one ask in flight. */
export type Spans = "none" | "one" | "each lane" | "each ask" | "sampled";

export interface Job {
  readonly spans: Spans;
  readonly lanes: number;
  readonly sameCore: boolean;
  readonly count: number;
}

const tracer = trace.getTracer("bench");

/** The sampler follows the parent, and samples no new trace. */
const SAMPLED = trace.setSpanContext(ROOT_CONTEXT, {
  traceId: "1".repeat(32),
  spanId: "1".repeat(16),
  traceFlags: TraceFlags.SAMPLED,
});

function inSpan<T>(wanted: boolean, code: () => Promise<T>): Promise<T> {
  if (!wanted) return code();
  return tracer.startActiveSpan("request", (span) => code().finally(() => span.end()));
}

export class Adder extends Actor {
  static module = import.meta.url;

  sum(a: number, b: number): number {
    return a + b;
  }
  hasSpan(): boolean {
    return trace.getActiveSpan() !== undefined;
  }
}

export class Asker extends Actor {
  static module = import.meta.url;

  /** Gives the sum of 1 to `count`. */
  async run(adder: Ref<Adder>, { spans, lanes, count }: Job): Promise<number> {
    let next = 0, total = 0;
    const lane = async (): Promise<void> => {
      while (next < count) {
        const n = next++;
        const sum = await (spans === "each ask"
          ? inSpan(true, () =>
            adder.ask.sum(n, 1))
          : adder.ask.sum(n, 1));
        total += sum;
      }
    };
    const all = (): Promise<unknown> =>
      Promise.all(Array.from({ length: lanes }, () => inSpan(spans === "each lane", lane)));
    await (spans === "sampled" ? context.with(SAMPLED, all) : inSpan(spans === "one", all));
    return total;
  }

  /** Whether a span that is not sampled reaches the handler. */
  isFollowed(adder: Ref<Adder>): Promise<boolean> {
    return inSpan(true, () => adder.ask.hasSpan());
  }
}
