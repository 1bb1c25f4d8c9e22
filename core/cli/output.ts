// Everything that is printed passes through here, so that stored text cannot steer a terminal.

/** What a terminal would obey, or show as nothing. */
const INVISIBLE = /[\p{Cc}\p{Cf}\p{Cs}\p{Zl}\p{Zp}]/gu;
const BUFFERED_CHARACTERS = 64 * 1024;
const BAR_WIDTH = 30;

const encoder = new TextEncoder();

/** The escapes are JSON's, so JSON stays valid. */
export function printable(line: string): string {
  return line.replace(
    INVISIBLE,
    (character) =>
      character.split("").map((unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`)
        .join(""),
  );
}

export function quote(text: string): string {
  return JSON.stringify(text);
}

/** A name or a key as it is, or in JSON's quotes if it could not be told from another. */
export function label(text: string): string {
  const isPlain = printable(text) === text && !/^["\s]|\s$/.test(text);
  return isPlain ? text : quote(text);
}

export function counted(count: number, thing: string): string {
  return `${count.toLocaleString("en")} ${thing}${count === 1 ? "" : "s"}`;
}

/** One line for the operator, beside the output. */
export function note(line: string): void {
  console.error("%s", printable(line));
}

/** Standard output, for people or as JSON. It holds little, however much is printed. */
export class Output implements AsyncDisposable {
  readonly #writer = Deno.stdout.writable.getWriter();
  #buffer = "";

  constructor(readonly json: boolean) {}

  async line(text: string): Promise<void> {
    this.#buffer += `${text.split("\n").map(printable).join("\n")}\n`;
    if (this.#buffer.length > BUFFERED_CHARACTERS) await this.#flush();
  }

  /** A whole answer, in both forms. */
  result(value: unknown, text: string): Promise<void> {
    return this.line(this.json ? JSON.stringify(value) : text);
  }

  /** A JSON array, or else the text of each item. */
  async list<T>(
    items: AsyncIterable<T> | Iterable<T>,
    toJson: (item: T) => unknown,
    toText: (item: T) => string,
  ): Promise<void> {
    let held: string | undefined;
    for await (const item of items) {
      if (!this.json) await this.line(toText(item));
      else {
        await this.line(held === undefined ? "[" : `${held},`);
        held = JSON.stringify(toJson(item));
      }
    }
    if (this.json) await this.line(held === undefined ? "[]" : `${held}\n]`);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.#flush();
  }

  async #flush(): Promise<void> {
    const bytes = encoder.encode(this.#buffer);
    this.#buffer = "";
    if (bytes.length > 0) await this.#writer.write(bytes);
  }
}

/** Shows on a terminal how much of some work is done. Elsewhere it prints nothing. */
export class ProgressBar implements Disposable {
  readonly #isShown = Deno.stderr.isTerminal();
  #done = 0;
  #percent = -1;

  constructor(readonly total: number) {}

  advance(): void {
    const percent = Math.min(100, Math.floor(100 * ++this.#done / this.total));
    if (this.#percent === (this.#percent = percent)) return;
    const bar = "#".repeat(percent * BAR_WIDTH / 100).padEnd(BAR_WIDTH, "-");
    this.#draw(`[${bar}] ${percent}% of ${counted(this.total, "row")}`);
  }

  [Symbol.dispose](): void {
    this.#draw("");
  }

  #draw(text: string): void {
    if (this.#isShown) Deno.stderr.writeSync(encoder.encode(`\r${text}\x1b[K`));
  }
}
