import { decodeStream, lines } from "@troupe/actors/protocols";

/** The command line that runs a module of the project in a process of its own. */
export function denoRun(url: string, ...args: string[]): string[] {
  return [Deno.execPath(), "run", "-A", url, ...args];
}

/** A loopback port that was free a moment ago, for a server that cannot pick its own. */
export function freePort(): number {
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  return listener.addr.port;
}

/** A process that answers each line with a line, and ends when its input does. */
export class Child implements AsyncDisposable {
  readonly #name: string;
  readonly #process: Deno.ChildProcess;
  readonly #requests: WritableStreamDefaultWriter<Uint8Array>;
  readonly #answers: ReadableStreamDefaultReader<string>;
  #paused = false;

  constructor(name: string, [program, ...args]: string[]) {
    this.#name = name;
    this.#process = new Deno.Command(program, { args, stdin: "piped", stdout: "piped" }).spawn();
    this.#requests = this.#process.stdin.getWriter();
    this.#answers = this.#process.stdout.pipeThrough(decodeStream(lines())).getReader();
  }

  async read(): Promise<string> {
    const { value } = await this.#answers.read();
    if (value !== undefined) return value;
    const { code } = await this.#process.status;
    throw new Error(`Cannot measure ${this.#name}: it ended early, with status ${code}`);
  }

  /** Freezes it until the next `ask`: some runtimes poll for work even when they have none. */
  pause(): void {
    if (Deno.build.os === "windows") return;
    this.#process.kill("SIGSTOP");
    this.#paused = true;
  }

  async kill(): Promise<void> {
    this.#process.kill("SIGKILL");
    await this.#process.status;
  }

  async ask(line: string): Promise<string> {
    this.#resume();
    await this.#requests.write(new TextEncoder().encode(`${line}\n`));
    return this.read();
  }

  /** NaN where there is no /proc. */
  async residentBytes(): Promise<number> {
    const status = await Deno.readTextFile(`/proc/${this.#process.pid}/status`).catch(() => "");
    return Number(/^VmRSS:\s*(\d+) kB/m.exec(status)?.[1]) * 1024;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#resume();
    // This fails if the process has ended already, which `read` reports.
    await this.#requests.close().catch(() => {});
    await this.#process.status;
  }

  #resume(): void {
    if (this.#paused) this.#process.kill("SIGCONT");
    this.#paused = false;
  }
}
