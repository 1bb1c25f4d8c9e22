import type { CellTable } from "../actors/cell_table.ts";
import type { Reporter } from "../actors/reporter.ts";
import type { RunQueue } from "../actors/run_queue.ts";
import type { StopDeadlines } from "../actors/stop_deadlines.ts";
import type { Supervisor } from "../actors/supervisor.ts";
import type { Timers } from "../actors/timers.ts";
import type { Turns } from "../actors/turns.ts";
import { HANDLED } from "../records/counters.ts";
import { methodNamed } from "../records/method.ts";
import { gather, type Peers } from "../records/services.ts";
import type { Clock } from "../util/clock.ts";

const MARKER = methodNamed("(end of mail)");

export interface DrainParts {
  readonly row: Float64Array;
  readonly peers: Peers;
  readonly clock: Clock;
  readonly deadlines: StopDeadlines;
  readonly cells: CellTable;
  readonly turns: Turns;
  readonly runQueue: RunQueue;
  readonly reporter: Reporter;
  readonly timers: Timers;
  readonly supervisor: Supervisor;
}

/** One thread's part in bringing the engine to rest. See `Services` for the steps. */
export class Drain {
  readonly #parts: DrainParts;

  constructor(parts: DrainParts) {
    this.#parts = parts;
  }

  quiesce(): void {
    const { cells, clock, deadlines, supervisor, timers } = this.#parts;
    const lastCall = clock.now() + deadlines.limit;
    timers.windDown(lastCall);
    supervisor.skipBackoffs();
    cells.forEach(({ scope }) => {
      if (scope === undefined || scope.cleaningUp) return;
      scope.endTimers();
      scope.stopAccepting();
      for (const sleep of scope.sleeps ?? []) if (sleep.due > lastCall) sleep.interrupt();
    });
  }

  async fence(): Promise<void> {
    const { peers, reporter } = this.#parts;
    reporter.flush();
    await gather(peers, peers.all, (each) => each.ping());
  }

  async finishMail(): Promise<void> {
    const { cells, clock, deadlines, runQueue } = this.#parts;
    const markers: Promise<unknown>[] = [];
    cells.forEach((cell) => {
      if (cell.scope?.hasWorkToFinish && !cell.scope.cleaningUp) {
        markers.push(cell.scope.finishWork(clock, deadlines.respite));
      }
      if (cell.available && !cell.hasMail) return;
      markers.push(new Promise<void>((run) => runQueue.schedule(cell, MARKER, { run, drop: run })));
    });
    await Promise.all(markers);
  }

  activity(): number {
    const { cells, row, turns } = this.#parts;
    const busy = cells.slots.some((cell) =>
      cell !== undefined && (!cell.available || cell.hasMail || cell.hasDetached)
    );
    return busy ? -1 : row[HANDLED] + turns.callbacks;
  }
}
