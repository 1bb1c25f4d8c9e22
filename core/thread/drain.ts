import type { CellTable } from "../actors/cell_table.ts";
import type { Mailroom } from "../actors/run_queue.ts";
import type { Patience } from "../actors/stop_deadlines.ts";
import type { Reporter } from "../actors/reporter.ts";
import type { Supervisor } from "../actors/supervisor.ts";
import type { Timers } from "../actors/timers.ts";
import type { Turns } from "../actors/turns.ts";
import type { Clock } from "../util/clock.ts";
import { methodNamed } from "../records/method.ts";
import { gather, type Peers } from "../records/services.ts";

const MARKER = methodNamed("(end of mail)");

export interface DrainParts {
  readonly peers: Peers;
  readonly clock: Clock;
  readonly patience: Patience;
  readonly cells: CellTable;
  readonly turns: Turns;
  readonly mailroom: Mailroom;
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
    const { cells, clock, patience, supervisor, timers } = this.#parts;
    const lastCall = clock.now() + patience.limit;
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
    const { cells, mailroom } = this.#parts;
    const markers: Promise<void>[] = [];
    cells.forEach((cell) => {
      if (cell.available && !cell.hasLetters) return;
      markers.push(new Promise((run) => mailroom.schedule(cell, MARKER, { run, drop: run })));
    });
    await Promise.all(markers);
  }

  activity(): number {
    const { cells, turns } = this.#parts;
    const busy = cells.slots.some((cell) =>
      cell !== undefined && (!cell.available || cell.hasLetters || cell.hasDetached)
    );
    return busy ? -1 : turns.serial;
  }
}
