const WIDTH = 30;
const REDRAW_INTERVAL = 100;
const CLEAR_LINE = "\r\x1b[K";

/** A bar on standard error, if that is a terminal. */
export class Progress implements Disposable {
  lines = 0;
  #size = 0;
  readonly #total: number;
  readonly #timer: ReturnType<typeof setInterval> | undefined;

  /** `total` is the input's size, or 0 if that is not known. */
  constructor(total: number) {
    this.#total = total;
    if (Deno.stderr.isTerminal()) this.#timer = setInterval(() => this.#draw(), REDRAW_INTERVAL);
  }

  add(lines: number, size: number): void {
    this.lines += lines;
    this.#size += size;
  }

  [Symbol.dispose](): void {
    if (this.#timer !== undefined) write(CLEAR_LINE);
    clearInterval(this.#timer);
  }

  #draw(): void {
    const share = Math.min(1, this.#size / this.#total);
    const bar = "█".repeat(Math.round(share * WIDTH)).padEnd(WIDTH, "░");
    const gauge = this.#total > 0 ? `${bar} ${Math.floor(share * 100)}%  ` : "";
    write(`${CLEAR_LINE}${gauge}${this.lines.toLocaleString("en")} lines`);
  }
}

function write(text: string): void {
  Deno.stderr.writeSync(new TextEncoder().encode(text));
}
