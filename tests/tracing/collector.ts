import { assertEquals } from "@std/assert";
import { runDeno } from "../support/process.ts";

export const SERVER = 2;
export const CONSUMER = 5;
export const ERROR = 2;

type Pairs = { key: string; value: Record<string, unknown> }[];

/** A span as OTLP has it, with its attributes as objects and its times in milliseconds. */
export interface Span {
  name: string;
  kind: number;
  traceId: string;
  spanId: string;
  parentSpanId: string;
  start: number;
  end: number;
  status?: { code?: number; message?: string };
  attributes: Record<string, unknown>;
  events: { name: string; attributes: Record<string, unknown> }[];
}

function objectOf(pairs: Pairs = []) {
  return Object.fromEntries(pairs.map(({ key, value }) => [
    key,
    "intValue" in value ? Number(value.intValue) : Object.values(value)[0],
  ]));
}

/** An OTLP collector on loopback. */
export function startCollector() {
  const spans: Span[] = [];
  const bodies: string[] = [];
  const address = { hostname: "127.0.0.1", port: 0, onListen() {} };
  const server = Deno.serve(address, async (request) => {
    const body = await request.text();
    bodies.push(body);
    for (const { scopeSpans } of JSON.parse(body).resourceSpans ?? []) {
      for (const span of scopeSpans.flatMap((scope: { spans: [] }) => scope.spans)) {
        spans.push({
          ...span,
          start: span.startTimeUnixNano / 1e6,
          end: span.endTimeUnixNano / 1e6,
          attributes: objectOf(span.attributes),
          events: (span.events ?? []).map((event: { name: string; attributes: Pairs }) => (
            { name: event.name, attributes: objectOf(event.attributes) }
          )),
        });
      }
    }
    return Response.json({});
  });
  const env = {
    OTEL_DENO: "true",
    OTEL_DENO_CONSOLE: "ignore",
    OTEL_DENO_METRICS: "false",
    OTEL_EXPORTER_OTLP_PROTOCOL: "http/json",
    OTEL_EXPORTER_OTLP_ENDPOINT: `http://127.0.0.1:${server.addr.port}`,
    OTEL_BSP_MAX_QUEUE_SIZE: "100000",
    OTEL_TRACES_SAMPLER: "parentbased_always_on",
    NO_PROXY: "127.0.0.1",
  };

  const childrenOf = (parent: Span) =>
    spans.filter((span) => span.parentSpanId === parent.spanId && span.traceId === parent.traceId);

  /** A span and all under it, as `name(child, child)`, with the children sorted. */
  function outline(span: Span): string {
    const children = childrenOf(span).map(outline).sort();
    return children.length === 0 ? span.name : `${span.name}(${children.join(", ")})`;
  }

  function root(name: string) {
    const found = spans.filter((span) => span.name === name && !span.parentSpanId);
    assertEquals(found.length, 1, `the number of traces named ${name}`);
    return found[0];
  }

  return {
    spans,
    /** All that was exported, as text. */
    bodies,
    outline,
    /** The outline of what is under the one root of this name. */
    under: (name: string) => childrenOf(root(name)).map(outline).sort(),
    /** The spans of that trace but its root, as they began. */
    within(name: string) {
      const { traceId } = root(name);
      return spans.filter((span) => span.traceId === traceId && span.parentSpanId)
        .sort((a, b) => a.start - b.start);
    },
    /** The names of spans whose parent was never exported. */
    strays() {
      const known = new Set(spans.map(({ traceId, spanId }) => traceId + spanId));
      return spans.filter((span) =>
        span.parentSpanId && !known.has(span.traceId + span.parentSpanId)
      )
        .map(({ name }) => name);
    },
    /** Runs a program that exports to here, and gives the JSON that it prints. */
    async run(args: string[], settings: Record<string, string> = {}) {
      const { code, stdout, stderr } = await runDeno(
        ["run", "--no-prompt", "--allow-read", "--allow-net=127.0.0.1", ...args],
        { env: { ...env, ...settings }, signal: AbortSignal.timeout(60_000) },
      );
      assertEquals([code, stderr], [0, ""]);
      return JSON.parse(stdout);
    },
    [Symbol.asyncDispose]: () => server.shutdown(),
  };
}
