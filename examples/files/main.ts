// Watches a directory, and counts the lines and words of each changed file on another core.
//
//   deno task example:files --path docs

import { Actor, Engine, type FileChange, lines, type Ref } from "@troupe/actors";
import { pathToFileURL } from "node:url";
import { integer, parseFlags, text } from "../flags.ts";

export class WordCounter extends Actor {
  async report({ kind, path }: FileChange): Promise<void> {
    const counts = kind === "remove" ? "gone" : await this.#count(path).catch((e) => e.message);
    // A file's name may hold control characters, which a terminal would obey.
    console.log(`[core ${this.ctx.core}] ${kind} ${path}: ${counts}`.replace(/\p{Control}/gu, "?"));
  }

  async #count(path: string): Promise<string> {
    await using file = await this.ctx.connect(pathToFileURL(path), { protocol: lines() });
    let lineCount = 0;
    let wordCount = 0;
    for await (const line of file) {
      lineCount++;
      wordCount += line.match(/\S+/g)?.length ?? 0;
    }
    return `lines ${lineCount}, words ${wordCount}`;
  }
}

export class Monitor extends Actor {
  readonly #counters: Ref<WordCounter>[] = [];
  /** A file stays with one counter, so that its reports come in order. */
  readonly #counterOf = new Map<string, Ref<WordCounter>>();
  #assigned = 0;

  protected override async onStart(): Promise<void> {
    for (let core = 1; core < this.ctx.cores; core++) {
      this.#counters.push(await this.ctx.spawn(WordCounter, { core, supervise: {} }));
    }
  }

  async watch(path: string): Promise<void> {
    const watcher = await this.ctx.watchFiles(path, (change) => this.#handOn(change));
    watcher.closed.then(() => this.ctx.stop());
  }

  #handOn(change: FileChange): void {
    const counter = this.#counterOf.get(change.path) ??
      this.#counters[this.#assigned++ % this.#counters.length];
    if (change.kind === "remove") this.#counterOf.delete(change.path);
    else this.#counterOf.set(change.path, counter);
    counter.tell.report(change);
  }
}

if (import.meta.main) {
  const { path, cores } = parseFlags({
    command: "deno task example:files",
    about: "Counts the lines and words of files as they change, until Ctrl-C.",
  }, {
    path: text("The directory or file to watch", { default: ".", label: "PATH" }),
    cores: integer("One core watches and the others count", { default: 3, min: 2, max: 128 }),
  });

  try {
    await using engine = await Engine.start({ cores, signals: ["SIGINT", "SIGTERM"] });
    // A new monitor would watch nothing, so its failure stops the engine.
    const monitor = await engine.spawn(Monitor, { core: 0, supervise: { maxRestarts: 0 } });
    await monitor.ask.watch(path);
    console.log(`Watching ${path}`);
    await engine.join();
  } catch (error) {
    console.error(`error: ${(error as Error).message}`);
    Deno.exit(1);
  }
}
