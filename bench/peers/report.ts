import { figure, median, verdict } from "../figures.ts";
import type { Sample } from "./measure.ts";
import type { Peer } from "./peers.ts";
import { IDLE_ACTOR_BYTES, type PeerName, type Workload } from "./workloads.ts";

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

export interface Report {
  machine: string;
  rounds: number;
  skipped: { peer: string; reason: string }[];
  workloads: Row[];
}

export function summarise(workload: Workload, measured: Map<Peer, Sample[]>): Row {
  const results = [...measured].map(([peer, samples]) => resultOf(peer, samples));
  const ours = results.find(({ peer }) => peer === "troupe");
  if (ours) { for (const result of results) result.ratio = ours.median / result.median; }

  const requirements = Object.entries(workload.floors).map(([name, required]): Requirement => {
    // A peer that runs in two ways is held at its best.
    const [best] = results.filter(({ peer }) => peer === name).sort((a, b) => b.median - a.median);
    const actual = best?.ratio ?? null;
    const text = `at least ${required} x ${best?.label ?? name}`;
    return { text, required, actual, met: actual === null ? null : actual >= required };
  });
  if (workload.program === "spawn") {
    const actual = ours?.bytesPerActor?.heap ?? null;
    const required = IDLE_ACTOR_BYTES;
    const text = `under ${required} bytes of heap each`;
    requirements.push({ text, required, actual, met: actual === null ? null : actual < required });
  }
  return { id: workload.id, title: workload.title, unit: workload.unit, results, requirements };
}

function resultOf({ name, label }: Peer, samples: Sample[]): Result {
  const rates = samples.map(({ count, seconds }) => count / seconds);
  const [{ count, memory }] = samples;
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
  };
}

export const millions = (rate: number): string => figure(rate / 1e6);

export function formatRow({ id, title, unit, results, requirements }: Row): string {
  const lines = [`${title} [${id}]: million ${unit}/s, median (range)`];
  for (const { peer, label, count, median, min, max, ratio, bytesPerActor } of results) {
    const cells = [
      label.padEnd(15),
      millions(median).padStart(8),
      `(${millions(min)} to ${millions(max)})`.padEnd(22),
      (ratio === null || peer === "troupe" ? "" : `Troupe is ${figure(ratio)} x`).padEnd(18),
    ];
    if (bytesPerActor) {
      const { heap, resident } = bytesPerActor;
      cells.push(
        `${count.toLocaleString("en")} in ${figure(count / median)} s;`,
        `bytes each: ${heap.toFixed()} heap, ${resident.toFixed()} resident`,
      );
    }
    lines.push(`  ${cells.join(" ")}`.trimEnd());
  }
  for (const { text, actual, met } of requirements) {
    const outcome = actual === null ? "not measured" : `${figure(actual)}, ${verdict(met!)}`;
    lines.push(`  required ${text}: ${outcome}`);
  }
  return lines.join("\n");
}
