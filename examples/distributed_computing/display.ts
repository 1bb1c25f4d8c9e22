import type { EngineStats, Logger } from "@troupe/actors";
import type { Progress } from "./monitor.ts";
import { liveTable, progressLine, type Size } from "./report.ts";
import { InjectedCrash } from "./worker.ts";

/** Shows a table that is redrawn in place on a terminal, and a line a second in a pipe. */
export class Display {
  #drawn: string[] = [];
  #lastSecond = -1;

  /** For the engine: its records go to standard error, above the table. */
  readonly logger: Logger = {
    debug: () => {},
    info: (message, ...details) => this.#log(message, details),
    warn: (message, ...details) => this.#log(message, details),
    error: (message, ...details) => this.#log(message, details),
  };

  show(progress: Progress, stats: EngineStats): void {
    const second = Math.floor(progress.elapsedMs / 1000);
    if (Deno.stdout.isTerminal()) {
      const lines = liveTable(progress, stats, terminalSize());
      console.log("%s", this.#eraser() + lines.join("\n"));
      this.#drawn = lines;
    } else if (second > this.#lastSecond) console.log(progressLine(progress));
    this.#lastSecond = second;
  }

  /** Removes the table. */
  clear(): void {
    if (this.#drawn.length > 0) Deno.stdout.writeSync(new TextEncoder().encode(this.#eraser()));
    this.#drawn = [];
  }

  #log(message: string, details: unknown[]): void {
    // The table counts these, and a stack trace for each would bury it.
    if (details.some((each) => each instanceof Error && each.name === InjectedCrash.name)) return;
    this.clear();
    console.error("%s", message, ...details);
  }

  /** The escape codes that go up to the table's first line and erase from there. */
  #eraser(): string {
    // A window that has been made narrower has wrapped the lines.
    const { columns } = terminalSize();
    const rowsOf = (line: string): number => Math.ceil(line.length / columns) || 1;
    const rows = this.#drawn.reduce((sum, line) => sum + rowsOf(line), 0);
    // Line by line: some terminals copy the screen to their history when all of it is erased.
    return "\r\x1b[K" + "\x1b[A\x1b[K".repeat(rows);
  }
}

/** One row is kept for the cursor. A terminal that does not know its size says zero. */
function terminalSize(): Size {
  const { columns, rows } = Deno.consoleSize();
  return { columns: columns || 80, rows: (rows || 24) - 1 };
}
