import { basename, dirname, join, resolve, sep } from "node:path";
import { parseUri, pathAddress } from "../address.ts";
import { closeQuietly } from "../transport/socket_stream.ts";
import { explain, failure } from "../errors.ts";
import type { Owner, Resource } from "../owner.ts";
import { badOption, checkCallback, throttledWarn, type Timer } from "../options.ts";
import type { CloseReason } from "../types.ts";

/** Events are reported after this long a pause in them, or the longer time at the latest. */
const QUIET = 50;
const LONGEST_WAIT = 500;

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
  let events;
  try {
    const isDirectory = await kindOf(named, Deno.stat) === "directory";
    const target = await realPathOf(named);
    // A watch on a file stays with the old file when an editor renames a new one over it.
    const root = isDirectory ? target : dirname(target);
    events = Deno.watchFs(root, { recursive: isDirectory });
    const known = new Set(await filesAt(target));
    return new Watcher(owner, { named, target, root, events, known }, onChange);
  } catch (error) {
    if (events) closeQuietly(events);
    throw explain("watch", pathAddress("file", named), error);
  }
}

interface Watch {
  /** The path as the caller knows it. */
  readonly named: string;
  /** The same without symbolic links, as the system reports it. */
  readonly target: string;
  readonly root: string;
  readonly events: Deno.FsWatcher;
  /** The files that exist, as far as has been reported. */
  readonly known: Set<string>;
}

/** The system's events only say where to look. What happened is read from the disk afterwards. */
class Watcher implements FileWatcher {
  readonly #owner: Owner;
  readonly #watch: Watch;
  readonly #onChange: (change: FileChange) => unknown;
  readonly #warn;
  readonly #closed = Promise.withResolvers<CloseReason>();
  readonly #resource: Resource = {
    close: () => this.close(),
    abort: () => this.close(),
    stopAccepting: () => this.close(),
  };

  #touched = new Set<string>();
  #firstTouch = 0;
  #timer: Timer;
  #reporting = false;
  #rootRemoved = false;
  #open = true;

  constructor(owner: Owner, watch: Watch, onChange: (change: FileChange) => unknown) {
    this.#owner = owner;
    this.#watch = watch;
    this.#onChange = onChange;
    this.#warn = throttledWarn(owner);
    owner.keep(this.#resource);
    this.#collect().catch((error) => this.#lose(error));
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

  async #collect(): Promise<void> {
    const { events, target, root } = this.#watch;
    for await (const { kind, paths, flag } of events) {
      if (kind === "access" || !this.#open) continue;
      for (const path of flag === "rescan" ? [target] : paths) {
        // Another directory may take its name at once, but the watch has ended with the old one.
        if (path === root && kind === "remove") this.#rootRemoved = true;
        if (isWithin(path, target)) this.#touch(path);
        else if (path === root && kind !== "modify") this.#touch(target);
      }
    }
  }

  #touch(path: string): void {
    if (this.#touched.size === 0) this.#firstTouch = performance.now();
    this.#touched.add(path);
    this.#schedule();
  }

  #schedule(): void {
    if (this.#reporting || !this.#open || this.#touched.size === 0) return;
    clearTimeout(this.#timer);
    const delay = Math.min(QUIET, this.#firstTouch + LONGEST_WAIT - performance.now());
    const report = () => this.#report().catch((error) => this.#lose(error));
    if (delay > 0) this.#timer = setTimeout(report, delay);
    else report();
  }

  async #report(): Promise<void> {
    const { named, target, root } = this.#watch;
    const touched = this.#touched;
    this.#touched = new Set();
    this.#reporting = true;
    const lost = this.#rootRemoved || await kindOf(root) === undefined;
    if (lost) touched.add(target);
    for (const [file, kind] of await this.#changesAt(touched)) {
      const change = { kind, path: named + file.slice(target.length) };
      try {
        await this.#owner.call(this.#deliver, change, undefined);
      } catch (error) {
        this.#warn(failure(`onChange threw for ${change.path}`, error), error);
      }
    }
    if (lost) throw new Error("the directory was removed or moved; watch it again once it is back");
    this.#reporting = false;
    this.#schedule();
  }

  readonly #deliver = (change: FileChange): unknown => this.#open && this.#onChange(change);

  async #changesAt(touched: Set<string>): Promise<Map<string, FileChange["kind"]>> {
    const { known } = this.#watch;
    const changes = new Map<string, FileChange["kind"]>();
    for (const path of touched) {
      const present = new Set(await filesAt(path));
      // A directory that is moved in or out gives one event for all that it holds.
      const before = known.has(path) ? [path] : present.has(path) ? [] : filesUnder(path, known);
      for (const file of before) {
        if (!present.has(file) && known.delete(file)) changes.set(file, "remove");
      }
      for (const file of present) {
        if (!changes.has(file)) changes.set(file, known.has(file) ? "change" : "create");
        known.add(file);
      }
    }
    return changes;
  }

  #lose(cause: unknown): void {
    if (!this.#open) return;
    const error = explain("keep watching", pathAddress("file", this.#watch.named), cause);
    this.#owner.warn(error.message, error);
    this.#end({ kind: "error", error, unsent: 0 });
  }

  #end(reason: CloseReason): void {
    if (!this.#open) return;
    this.#open = false;
    clearTimeout(this.#timer);
    closeQuietly(this.#watch.events);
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

/** The file itself need not exist yet. */
async function realPathOf(path: string): Promise<string> {
  if (await kindOf(path, Deno.stat) !== undefined) return await Deno.realPath(path);
  return join(await Deno.realPath(dirname(path)), basename(path));
}

function isWithin(path: string, directory: string): boolean {
  return path === directory ||
    path.startsWith(directory.endsWith(sep) ? directory : directory + sep);
}

function filesUnder(directory: string, files: Set<string>): string[] {
  return files.values().filter((file) => isWithin(file, directory)).toArray();
}

/** Files come and go while they are looked at, and some are not ours to see. */
function ignoreAbsence(error: unknown): undefined {
  if (["NotFound", "NotADirectory", "PermissionDenied"].includes((error as Error).name)) return;
  throw error;
}

async function kindOf(path: string, stat = Deno.lstat): Promise<"file" | "directory" | undefined> {
  const info = await stat(path).catch(ignoreAbsence);
  return info && (info.isDirectory ? "directory" : "file");
}

/** The file at `path`, or all files below it. */
async function filesAt(path: string): Promise<string[]> {
  const kind = await kindOf(path);
  if (kind !== "directory") return kind === "file" ? [path] : [];
  const files = [];
  for (const entry of await Array.fromAsync(Deno.readDir(path)).catch(ignoreAbsence) ?? []) {
    const child = join(path, entry.name);
    files.push(entry.isDirectory ? await filesAt(child) : child);
  }
  return files.flat();
}
