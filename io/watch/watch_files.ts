import { resolve } from "node:path";
import { describe } from "../../protocols/checks.ts";
import { parseUri, pathAddress } from "../address.ts";
import { explain, failure, isOutOfFiles } from "../errors.ts";
import { badOption, checkCallback, throttledWarn, type TimerId, type Warn } from "../options.ts";
import type { Owner, Resource } from "../owner.ts";
import type { CloseReason } from "../types.ts";
import { type Before, Scanner } from "./scanner.ts";

/** The pause between looks. Changes are reported once a look finds no more, or after the longest wait. */
const QUIET = 50;
const LONGEST_WAIT = 500;
/** File times advance in ticks. A write this long after a look cannot get the stamp that it saw. */
const TICK = 20;

/** What became of one file since it was last reported. */
export interface FileChange {
  /** A file that was replaced by renaming another over it has changed. */
  readonly kind: "create" | "change" | "remove";
  /** The file's absolute path. */
  readonly path: string;
}

/** A running {@linkcode watchFiles}. */
export interface FileWatcher extends AsyncDisposable {
  /** Settles when it has closed: `"local"`, or `"error"` if the watch was lost. Never rejects. */
  readonly closed: Promise<CloseReason>;
  /** Reports nothing more. Gives `closed`. */
  close(): Promise<CloseReason>;
}

export async function watchFilesFor(
  owner: Owner,
  path: string | URL,
  onChange: (change: FileChange) => unknown,
): Promise<FileWatcher> {
  checkCallback("onChange", onChange);
  const named = absolutePath(path);
  const warn = throttledWarn(owner);
  const scanner = await Scanner.open(named, warn).catch((error) => {
    throw explain("watch", pathAddress("file", named), error);
  });
  await new Promise((resolve) => setTimeout(resolve, TICK));
  return new Watcher(owner, warn, named, scanner, onChange);
}

/** Reports the net effect of what a scanner finds. */
class Watcher implements FileWatcher {
  readonly #owner: Owner;
  readonly #warn: Warn;
  readonly #path: string;
  readonly #scanner: Scanner;
  readonly #onChange: (change: FileChange) => unknown;
  readonly #closed = Promise.withResolvers<CloseReason>();
  readonly #resource: Resource = {
    close: () => this.close(),
    abort: () => this.close(),
    stopAccepting: () => this.close(),
  };
  #timer: TimerId;
  #open = true;

  constructor(
    owner: Owner,
    warn: Warn,
    path: string,
    scanner: Scanner,
    onChange: (change: FileChange) => unknown,
  ) {
    this.#owner = owner;
    this.#warn = warn;
    this.#path = path;
    this.#scanner = scanner;
    this.#onChange = onChange;
    owner.keep(this.#resource);
    this.#run().catch((error) => this.#lose(error));
  }

  get closed(): Promise<CloseReason> {
    return this.#closed.promise;
  }

  close(): Promise<CloseReason> {
    this.#end({ kind: "local", unsent: 0 });
    return this.closed;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.close();
  }

  async #run(): Promise<void> {
    while (this.#open) {
      const before: Before = new Map();
      await this.#pause(2 * QUIET);
      let isBusy = await this.#look(before) || this.#scanner.state === "missing";
      for (const until = performance.now() + LONGEST_WAIT; isBusy && performance.now() < until;) {
        await this.#pause(QUIET);
        // A deploy may take the directory away for a moment.
        isBusy = await this.#look(before) || this.#scanner.state === "missing";
      }
      if (isBusy) await this.#pause(TICK);
      await this.#report(before);
      if (this.#scanner.state !== "present") {
        throw new Error("the directory was removed or moved; watch it again once it is back");
      }
    }
  }

  /** Never ends once the watcher is closed. */
  #pause(delay: number): Promise<void> {
    return new Promise((resolve) => {
      if (this.#open) this.#timer = setTimeout(resolve, delay);
    });
  }

  async #look(before: Before): Promise<boolean> {
    for (let failures = 0;; failures++) {
      try {
        return await this.#scanner.look(before);
      } catch (error) {
        if (!isOutOfFiles((error as Error).message)) throw error;
        if (failures === 0) this.#warn(`${this.#explain(error).message}. Trying again`);
      }
      this.#scanner.distrust();
      await this.#pause(2 * QUIET);
    }
  }

  async #report(before: Before): Promise<void> {
    for (const [path, was] of before) {
      const is = this.#scanner.files.get(path);
      if (is === was) continue;
      const kind = was === undefined ? "create" : is === undefined ? "remove" : "change";
      try {
        await this.#owner.call(this.#deliver, { kind, path }, undefined);
      } catch (error) {
        this.#warn(failure(`onChange threw for ${describe(path)}`, error), error);
      }
    }
  }

  readonly #deliver = (change: FileChange): unknown => this.#open && this.#onChange(change);

  #explain(cause: unknown): Error {
    return explain("keep watching", pathAddress("file", this.#path), cause);
  }

  #lose(cause: unknown): void {
    if (!this.#open) return;
    const error = this.#explain(cause);
    this.#owner.warn(error.message, error);
    this.#end({ kind: "error", error, unsent: 0 });
  }

  #end(reason: CloseReason): void {
    if (!this.#open) return;
    this.#open = false;
    clearTimeout(this.#timer);
    this.#scanner.close();
    this.#owner.release(this.#resource);
    this.#closed.resolve(reason);
  }
}

function absolutePath(path: string | URL): string {
  if (typeof path === "string" && path !== "" && !path.startsWith("file:")) return resolve(path);
  const address = path instanceof URL || typeof path === "string"
    ? parseUri("watch", path)
    : undefined;
  if (address?.transport === "file") return resolve(address.path);
  throw new TypeError(
    badOption("the path to watch", address?.uri ?? path, "a path or a file: URL"),
  );
}
