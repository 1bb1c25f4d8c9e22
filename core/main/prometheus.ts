import type { EntityStats } from "./entity_stats.ts";
import type { CoreStats, EngineStats } from "./stats.ts";

type MetricLabels = Record<string, string | number>;
type Metric<Stats> = [name: string, field: keyof Stats, help: string];

const CORE_METRICS: Metric<CoreStats>[] = [
  ["core_responsive", "responsive", "Whether the core answered in time."],
  ["core_utilisation_ratio", "utilisation", "Share of one CPU used in about the last second."],
  ["actors", "actors", "Live actors."],
  ["messages_handled_total", "handled", "Messages that a handler has run for."],
  ["messages_waiting", "waiting", "Messages in mailboxes or on their way to the core."],
  ["dead_letters_total", "deadLetters", "Messages that no handler ran for."],
  ["asks_withdrawn_total", "withdrawn", "Asks that were aborted before their handlers began."],
  ["restarts_total", "restarts", "Restarts of supervised actors."],
  ["connections", "connections", "Open connections."],
];

const ENTITY_METRICS: Metric<EntityStats>[] = [
  ["entities_ready", "ready", "Whether every key can be answered."],
  ["entities_active", "active", "Instances of entities."],
  ["entities_commits_total", "commits", "Commits that the store has taken."],
  [
    "entities_failures_total",
    "failures",
    "Failed instances and runs, and messages that could not be delivered.",
  ],
  ["entities_queued", "queued", "Queued messages that wait, for now or for later."],
  ["entities_overdue", "overdue", "Queued messages and alarms whose time has come."],
  ["entities_set_aside", "setAside", "Queued messages that have used up their attempts."],
];

/**
 * Renders an engine's figures in Prometheus's text format.
 *
 * @example
 * ```ts
 * import { type Engine, toPrometheus } from "@troupe/actors";
 *
 * function serveMetrics(engine: Engine): Deno.HttpServer {
 *   const headers = { "content-type": "text/plain; version=0.0.4" };
 *   return Deno.serve(
 *     { hostname: "127.0.0.1", port: 9464 },
 *     async () => new Response(toPrometheus(await engine.stats()), { headers }),
 *   );
 * }
 * ```
 */
export function toPrometheus({ cores, longestMailboxes, entities = {} }: EngineStats): string {
  const perCore = CORE_METRICS.map(([name, field, help]) =>
    metric(name, help, cores.map((stats) => [{ core: stats.core }, Number(stats[field] ?? 0)]))
  );
  const mailboxes = metric(
    "mailbox_messages",
    "Messages in each of the longest mailboxes.",
    longestMailboxes.map((
      { core, className, name = "", id, waiting },
    ) => [{ core, class: className, name, id }, waiting]),
  );
  const names = Object.entries(entities);
  const perName = names.length === 0
    ? []
    : ENTITY_METRICS.map(([suffix, field, help]) =>
      metric(suffix, help, names.map(([name, stats]) => [{ name }, Number(stats[field])]))
    );
  return [...perCore, mailboxes, ...perName].join("");
}

function metric(suffix: string, help: string, samples: [MetricLabels, number][]): string {
  const name = `troupe_${suffix}`;
  const type = name.endsWith("_total") ? "counter" : "gauge";
  const lines = samples.map(([labels, value]) => `${name}{${formatLabels(labels)}} ${value}\n`);
  return `# HELP ${name} ${help}\n# TYPE ${name} ${type}\n${lines.join("")}`;
}

function formatLabels(labels: MetricLabels): string {
  return Object.entries(labels).map(([label, value]) => {
    const text = String(value).toWellFormed().replace(/["\\]/g, "\\$&").replaceAll("\n", "\\n");
    return `${label}="${text}"`;
  }).join(",");
}
