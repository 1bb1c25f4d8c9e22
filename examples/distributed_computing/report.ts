import type { CoreStats, EngineStats } from "@troupe/actors";
import type { Progress, Summary } from "./monitor.ts";
import type { WorkerStatus } from "./worker_record.ts";

/** The size of a terminal, in characters. */
export interface Size {
  readonly columns: number;
  readonly rows: number;
}

/** A heading, and what goes under it. */
type Column<Row> = readonly [string, (row: Row) => string | number];

// The most telling columns come first, because a narrow window drops the last ones.
const WORKER_COLUMNS: Column<WorkerStatus>[] = [
  ["worker", (worker) => worker.number],
  ["utilisation", (worker) => gauge(worker.utilisation)],
  ["  state", (worker) => worker.state],
  ["   core", (worker) => worker.core < 0 ? "remote" : worker.core],
  ["in hand", (worker) => worker.inHand],
  ["answered", (worker) => worker.answered],
  [" crashes", (worker) => worker.crashes],
];
const CORE_COLUMNS: Column<CoreStats>[] = [
  ["  core", (core) => core.core],
  ["CPU", (core) => gauge(core.utilisation)],
  ["  state", (core) => core.responsive ? "up" : "blocked"],
  [" actors", (core) => core.actors],
  ["waiting", (core) => core.waiting],
  ["messages", (core) => core.handled],
  ["restarts", (core) => core.restarts],
];

/** Progress in one line. */
export function progressLine(progress: Progress): string {
  const { elapsedMs, completed, failed, tasks, unfinished, reassigned } = progress;
  return `${seconds(elapsedMs)}  ${completed + failed}/${tasks} done, ${failed} failed, ` +
    `${unfinished} under way, ${reassigned} reassigned`;
}

/** Progress, the workers' own figures and the engine's, in lines that fit `size`. */
export function liveTable(progress: Progress, { cores }: EngineStats, size: Size): string[] {
  // Each table has a blank line and a heading. The workers get at least half of what is left.
  const room = size.rows - 5;
  const { workers } = progress;
  const coreRows = Math.min(cores.length, Math.max(room >> 1, room - workers.length));
  const workerRows = coreRows > 0 ? room - coreRows : size.rows - 3;
  return [
    progressLine(progress),
    ...table(WORKER_COLUMNS, workers, { ...size, rows: workerRows }),
    ...table(CORE_COLUMNS, cores, { ...size, rows: coreRows }),
  ].map((line) => line.slice(0, size.columns));
}

/** The summary, for people. */
export function summaryText(summary: Summary): string {
  const { generated, completed, failed, cancelled, successRate, meanMs, p99Ms } = summary;
  const lines = [
    `${generated} generated in ${seconds(summary.elapsedMs)}: ` +
    `${completed} completed, ${failed} failed, ${cancelled} cancelled`,
    `${summary.crashes} worker crashes, ${summary.reassigned} reassigned`,
  ];
  if (successRate !== null) {
    lines.push(
      `Success rate ${(successRate * 100).toFixed(1)}%, checksum ${summary.checksum}`,
      `Time per task: mean ${meanMs?.toFixed(1)} ms ` +
        `(${summary.meanComputeMs?.toFixed(1)} ms computing), p99 ${p99Ms?.toFixed(1)} ms`,
    );
  }
  return lines.join("\n");
}

function table<Row>(columns: Column<Row>[], rows: readonly Row[], size: Size): string[] {
  if (size.rows < 1 || rows.length === 0) return [];
  const shown = rows.length > size.rows ? rows.slice(0, size.rows - 1) : rows;
  let lines = ["", ...shown.map(() => "")];
  for (const [heading, cellOf] of columns) {
    const cells = [heading, ...shown.map((row) => String(cellOf(row)))];
    const width = Math.max(...cells.map((cell) => cell.length)) + (lines[0] ? 2 : 0);
    if (lines[0].length + width > size.columns) break;
    lines = lines.map((line, index) => line + cells[index].padStart(width));
  }
  if (shown.length < rows.length) lines.push(`   ... ${rows.length - shown.length} more`);
  return ["", ...lines];
}

function gauge(share: number): string {
  const percent = Math.round(Math.min(share, 1) * 100);
  return `${"█".repeat(Math.round(percent / 10)).padEnd(10, "·")} ${`${percent}%`.padStart(4)}`;
}

function seconds(ms: number): string {
  return `${(ms / 1000).toFixed(1)} s`;
}
