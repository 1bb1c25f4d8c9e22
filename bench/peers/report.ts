import { figure, median, verdict } from "../figures.ts";
import type { Sample } from "./measure.ts";
import type { Peer } from "./peers.ts";
import { BASELINE, type PeerName, type Suite, type Workload } from "./workload.ts";
import { IDLE_ACTOR_BYTES } from "./workloads.ts";

/** No row may lose more than a tenth to the baseline, whichever commit that is. */
const LEAST_OF_BASELINE = 0.9;

export interface Result {
  peer: PeerName;
  label: string;
  /** The size of each round. */
  count: number;
  /** Per second, as are `min`, `max` and `samples`. */
  median: number;
  min: number;
  max: number;
  samples: number[];
  /** Troupe's median over this one; null if Troupe did not run. */
  ratio: number | null;
  bytesPerActor?: { heap: number; resident: number };
  /** Bytes put on the heap for each unit. */
  allocated?: number;
}

/** `actual` and `met` are null if a peer that the requirement needs did not run. */
export interface Requirement {
  text: string;
  required: number;
  actual: number | null;
  met: boolean | null;
}

export interface Row extends Pick<Workload, "id" | "title" | "unit"> {
  results: Result[];
  requirements: Requirement[];
}

export interface SuiteResult {
  title: string;
  /** Troupe's rate over the peer's, by workload; null for one that was not measured on both. */
  ratios: Record<string, number | null>;
  requirement: Requirement;
}

export interface Report {
  machine: string;
  rounds: number;
  skipped: { peer: string; reason: string }[];
  workloads: Row[];
  suites: SuiteResult[];
}

export function summarise(workload: Workload, measured: Map<Peer, Sample[]>): Row {
  const results = [...measured].map(([peer, samples]) => resultOf(peer, samples));
  const ours = results.find(({ peer }) => peer === "troupe");
  if (ours) { for (const result of results) result.ratio = ours.median / result.median; }

  const baseline = bestOf(results, "baseline");
  const held = baseline?.label === BASELINE;
  const { baseline: gain = LEAST_OF_BASELINE, ...others } = workload.floors;
  const floors = baseline ? { ...others, baseline: held ? gain : LEAST_OF_BASELINE } : others;
  const requirements = Object.entries(floors).map(([name, required]): Requirement => {
    const best = bestOf(results, name);
    return atLeast(`at least ${required} x ${best?.label ?? name}`, required, best?.ratio ?? null);
  });
  if (held && ours && workload.mostAllocated !== undefined) {
    const required = workload.mostAllocated;
    const actual = ours.allocated! / baseline.allocated!;
    const text = `at most ${required} x the bytes that ${BASELINE} allocates`;
    requirements.push({ text, required, actual, met: actual <= required });
  }
  if (workload.program === "spawn") {
    const actual = ours?.bytesPerActor?.heap ?? null;
    const required = IDLE_ACTOR_BYTES;
    const text = `under ${required} bytes of heap each`;
    requirements.push({ text, required, actual, met: actual === null ? null : actual < required });
  }
  return { id: workload.id, title: workload.title, unit: workload.unit, results, requirements };
}

/** The mean is given only for the whole suite: that of a part says nothing about the floor. */
export function summariseSuite({ title, workloads, peer, floor }: Suite, rows: Row[]): SuiteResult {
  const ratios: SuiteResult["ratios"] = {};
  for (const { id } of workloads) {
    ratios[id] = bestOf(rows.find((row) => row.id === id)?.results ?? [], peer)?.ratio ?? null;
  }
  const known = Object.values(ratios).filter((ratio) => ratio !== null);
  const product = known.reduce((product, ratio) => product * ratio, 1);
  const mean = known.length === workloads.length ? product ** (1 / known.length) : null;
  const text = `a geometric mean of at least ${floor} x ${peer}`;
  return { title, ratios, requirement: atLeast(text, floor, mean) };
}

/** A peer that runs in two ways is held at its best. */
function bestOf(results: Result[], name: string): Result | undefined {
  return results.filter(({ peer }) => peer === name).sort((a, b) => b.median - a.median)[0];
}

function atLeast(text: string, required: number, actual: number | null): Requirement {
  return { text, required, actual, met: actual === null ? null : actual >= required };
}

function resultOf({ name, label }: Peer, samples: Sample[]): Result {
  const rates = samples.map(({ count, seconds }) => count / seconds);
  const [{ count, memory, allocated }] = samples;
  const each = (kind: "heap" | "resident") => median(samples.map((s) => s.memory![kind])) / count;
  return {
    peer: name,
    label,
    count,
    median: median(rates),
    min: Math.min(...rates),
    max: Math.max(...rates),
    samples: rates,
    ratio: null,
    bytesPerActor: memory && { heap: each("heap"), resident: each("resident") },
    allocated: allocated && median(samples.map((s) => s.allocated!)) / count,
  };
}

export const millions = (rate: number): string => figure(rate / 1e6);

export function formatRow({ id, title, unit, results, requirements }: Row): string {
  const lines = [`${title} [${id}]: million ${unit}/s, median (range)`];
  for (const { peer, label, count, median, min, max, ratio, bytesPerActor, allocated } of results) {
    const cells = [
      label.padEnd(15),
      millions(median).padStart(8),
      `(${millions(min)} to ${millions(max)})`.padEnd(22),
      (ratio === null || peer === "troupe" ? "" : `Troupe is ${figure(ratio)} x`).padEnd(18),
    ];
    if (allocated) {
      cells.push(`${allocated.toFixed()} bytes allocated each${bytesPerActor ? ";" : ""}`);
    }
    if (bytesPerActor) {
      const { heap, resident } = bytesPerActor;
      cells.push(
        `${count.toLocaleString("en")} in ${figure(count / median)} s;`,
        `bytes each: ${heap.toFixed()} heap, ${resident.toFixed()} resident`,
      );
    }
    lines.push(`  ${cells.join(" ")}`.trimEnd());
  }
  return [...lines, ...requirements.map(formatRequirement)].join("\n");
}

export function formatSuite({ title, ratios, requirement }: SuiteResult): string {
  const lines = Object.entries(ratios).map(([id, ratio]) =>
    `  ${id.padEnd(24)} ${ratio === null ? "not measured" : `Troupe is ${figure(ratio)} x`}`
  );
  return [title, ...lines, formatRequirement(requirement)].join("\n");
}

function formatRequirement({ text, actual, met }: Requirement): string {
  const outcome = actual === null ? "not measured" : `${figure(actual)}, ${verdict(met!)}`;
  return `  required ${text}: ${outcome}`;
}
