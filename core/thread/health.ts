import type { Cell } from "../actors/cell.ts";
import type { CellTable } from "../actors/cell_table.ts";
import type { Reporter } from "../actors/reporter.ts";
import type { Platform } from "./platform.ts";
import type { MailboxStats, Vitals } from "../records/services.ts";

/** How many mailboxes the statistics list. */
const LONGEST_MAILBOXES = 10;
/** Utilisation is taken over one to two of these, in milliseconds. */
const SAMPLE_INTERVAL = 500;
/** A check-up looks at this many actors, so that millions of them cause no pause. */
const CELLS_PER_CHECK_UP = 20_000;
/** A handler may keep mail waiting for this many stall thresholds before that is logged. */
const HOLD_THRESHOLDS = 10;

interface HealthParts {
  readonly core: number;
  readonly stallThreshold: number;
  readonly platform: Platform;
  readonly cells: CellTable;
  readonly reporter: Reporter;
}

interface Sample {
  readonly time: number;
  readonly cpu: number;
}

/** What a thread can tell of its own state. Nothing here runs unless the main thread asks. */
export class Health {
  readonly #parts: HealthParts;
  #older: Sample;
  #newer: Sample;
  #nextSlot = 0;

  constructor(parts: HealthParts) {
    this.#parts = parts;
    this.#older = this.#newer = { time: parts.platform.now(), cpu: parts.platform.cpuTime() };
  }

  checkUp(): void {
    const { time } = this.#sample();
    const { slots } = this.#parts.cells;
    const end = Math.min(this.#nextSlot + CELLS_PER_CHECK_UP, slots.length);
    for (let slot = this.#nextSlot; slot < end; slot++) {
      const cell = slots[slot];
      if (cell?.turn !== undefined && cell.mailbox?.messages) this.#checkHold(cell, time);
    }
    this.#nextSlot = end % slots.length;
  }

  vitals(): Vitals {
    const { time, cpu } = this.#sample();
    const busy: MailboxStats[] = [];
    const { cells, core } = this.#parts;
    cells.forEach((cell) => {
      const waiting = cell.mailbox?.messages ?? 0;
      if (waiting === 0) return;
      const className = cell.type?.name ?? "Actor";
      busy.push({ id: cell.id, className, name: cell.extras?.name, core, waiting });
    });
    return {
      utilisation: Math.min(1, (cpu - this.#older.cpu) / (time - this.#older.time) || 0),
      longestMailboxes: longest(busy),
    };
  }

  #sample(): Sample {
    const { platform } = this.#parts;
    const sample = { time: platform.now(), cpu: platform.cpuTime() };
    if (sample.time - this.#newer.time >= SAMPLE_INTERVAL) {
      [this.#older, this.#newer] = [this.#newer, sample];
    }
    return sample;
  }

  #checkHold(cell: Cell, now: number): void {
    const { reporter, stallThreshold } = this.#parts;
    const turn = cell.turn!;
    const extras = turn.ensureExtras();
    const held = now - (extras.heldSince ??= now);
    if (held < stallThreshold * HOLD_THRESHOLDS) return;
    extras.heldSince = Infinity;
    reporter.log(
      "warn",
      cell,
      `${turn.method.name} has kept mail waiting for ${Math.round(held)} ms. To free the mailbox ` +
        "while a handler waits, return ctx.later(promise)",
    );
  }
}

/** The few with the most mail, longest first. */
export function longest(mailboxes: MailboxStats[]): MailboxStats[] {
  return mailboxes.sort((a, b) => b.waiting - a.waiting).slice(0, LONGEST_MAILBOXES);
}
