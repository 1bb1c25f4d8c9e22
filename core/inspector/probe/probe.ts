// The inspector's part in each thread of the engine.

import type { Thread } from "../../thread/thread.ts";
import { BEAT_CPU, BEAT_INTERVAL, BEAT_TIME, type ProbeMemory } from "../pulse.ts";
import type { AsyncQueries, FromProbe, MainQueries, ToProbe } from "../queries.ts";
import { Census, stateOf } from "./census.ts";
import { listNames } from "./entities.ts";
import { Holds } from "./holds.ts";
import { IncidentListener } from "./incidents.ts";
import { Scans } from "./scans.ts";
import { PulseTracker } from "./tracker.ts";
import { listWaits } from "./waits.ts";

export const PROBE_MODULE: string = import.meta.url;

export interface ProbeOptions {
  readonly port: MessagePort;
  readonly memory: ProbeMemory;
}

/** What a core calls when it has imported this module. */
export function extend(thread: Thread, options: ProbeOptions): void {
  attachProbe(thread, options);
}

/** The probe stays until the server says "close" or is gone, or the result is called. */
export function attachProbe(thread: Thread, { port, memory }: ProbeOptions): () => void {
  const { platform, reporter, row, self, turns } = thread;
  const pulse = memory.pulses[self];
  const post = (message: FromProbe): void => port.postMessage(message);
  const queries = createQueries(thread);
  const listener = new IncidentListener(thread, post);
  const beat = (): void => {
    pulse[BEAT_CPU] = platform.cpuTime();
    pulse[BEAT_TIME] = platform.now();
    listener.flush();
  };
  const timer = setInterval(beat, BEAT_INTERVAL);
  const tracker = (turns.tracker ??= new PulseTracker(memory, self, row)) as PulseTracker;
  const detach = (): void => {
    if (!reporter.listeners.delete(listener)) return;
    if (--tracker.probes === 0) {
      turns.tracker = undefined;
      pulse.fill(0);
    }
    clearInterval(timer);
    port.close();
  };
  port.onmessage = async ({ data }: MessageEvent<ToProbe>) => {
    if (data === "close") return detach();
    const query = queries[data.query] as (...args: unknown[]) => Promise<unknown>;
    // On the main thread, a rejection that nobody handles would end the program.
    const answer = await Promise.try(query, ...data.args).catch((error) => {
      listener.logged("error", undefined, "The inspector's probe failed", [error]);
    });
    post({ id: data.id, answer });
  };
  port.addEventListener("close", detach);
  // Neither may keep the process alive.
  Deno.unrefTimer(timer);
  (port as { unref?(): void }).unref?.();
  reporter.listeners.add(listener);
  tracker.probes++;
  beat();
  return detach;
}

function createQueries(thread: Thread): AsyncQueries & MainQueries {
  const { cells, platform } = thread;
  const scans = new Scans(platform.now);
  const census = new Census(cells, scans);
  const holds = new Holds(thread, scans);
  const firstSeen = new WeakMap<object, number>();
  return {
    select: (filters) => Promise.all(filters.map((filter) => census.select(filter))),
    describe: (actors) =>
      Promise.resolve(actors.flatMap((key) => cells.find(key) ?? []).map(stateOf)),
    countChildren: (parents) => Promise.resolve(parents.map((key) => cells.familyAt(key).length)),
    waits: () => scans.run("waits", (walk) => listWaits(thread, firstSeen, walk)),
    holds: () => holds.list(),
    names: (choices) => listNames(thread, choices),
  };
}
