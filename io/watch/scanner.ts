import { basename, dirname, join, sep } from "node:path";
import { describe } from "../../protocols/checks.ts";
import type { Warn } from "../options.ts";
import { Root } from "./root.ts";
import { ignoreAbsence, type Snapshot, takeSnapshot } from "./snapshot.ts";
import { watchSystemEvents } from "./system_events.ts";

/** A tree with more entries than this is worth a thread for the system's events. */
const LARGE = 100;
/**
 * Milliseconds between full scans, per entry. When polling, the entries of all the thread's trees
 * count.
 */
const PAUSE_WHEN_POLLED = 2;
const PAUSE_WITH_EVENTS = 5;
const PAUSE_IN_DOUBT = 0.2;
/** Deno drops events without a word when they come faster than they are taken. */
const FLOOD = 100;

/** The entries of all trees that this thread can only poll. */
let polledEntries = 0;

/** A file's stamp as it was before some looks, or `undefined` if it did not exist. */
export type Before = Map<string, string | undefined>;

/**
 * The state of the files of one watch, which always comes from scanning the disk. For a large tree,
 * the system's events say where to look, so that full scans can be rare.
 */
export class Scanner {
  /** The stamps of the files that exist. */
  readonly files = new Map<string, string>();
  /** How the directory was at the last look. */
  state: "present" | "missing" | "removed" = "present";
  readonly #path: string;
  readonly #root: Root;
  readonly #warn: Warn;
  readonly #hints = new Set<string>();
  #events: { close(): void } | undefined;
  #eventsFailed = false;
  /** Whether events may have been lost since the last full look. */
  #inDoubt = false;
  /** Whether there are new directories that the system may not be watching. */
  #hasBlindSpots = false;
  #entries = 0;
  #polled = 0;
  #sweptAt = -Infinity;
  #unnamable: string | undefined;
  #closed = false;

  static async open(path: string, warn: Warn): Promise<Scanner> {
    const scanner = new Scanner(path, await Root.open(path), warn);
    try {
      await scanner.look(new Map());
      return scanner;
    } catch (error) {
      scanner.close();
      throw error;
    }
  }

  private constructor(path: string, root: Root, warn: Warn) {
    this.#path = path;
    this.#root = root;
    this.#warn = warn;
  }

  /**
   * Updates `files`, and returns whether any changed. Changed files are added to `before`, and
   * files already in `before` are checked again.
   */
  async look(before: Before): Promise<boolean> {
    const isDue = this.#isDue(before.size > 0);
    if (!isDue && !this.#events && before.size === 0) return false;
    const root = await this.#root.check();
    this.state = root === "missing" || root === "removed" ? root : "present";
    if (root !== "same") this.#stopEvents();
    const hints = [...this.#hints];
    this.#hints.clear();
    const isFull = isDue || root !== "same" || hints.includes(this.#root.realPath);
    this.#inDoubt = hints.length >= FLOOD || (this.#inDoubt && !isFull);
    if (isFull) return await this.#sweep(before);
    const hinted = await Promise.all(hints.map((hint) => this.#pathOf(hint)));
    const snapshots = new Map<string, Snapshot>();
    for (const path of new Set([...before.keys(), ...hinted])) {
      if (path !== undefined) snapshots.set(path, await takeSnapshot(path, path === this.#path));
    }
    // A directory that is made right after its parent can slip past the system.
    if (snapshots.values().some(({ directories }) => directories > 1)) {
      this.#inDoubt = this.#hasBlindSpots = true;
    }
    return this.#apply(snapshots, before);
  }

  /** Makes the next look a full one, because this one was cut short. */
  distrust(): void {
    this.#sweptAt = -Infinity;
  }

  close(): void {
    this.#closed = true;
    this.#stopEvents();
    this.#root.close();
  }

  #isDue(isBusy: boolean): boolean {
    // Where something is going on, a small tree is not made to wait for its turn.
    if (this.state !== "present" || (isBusy && this.#entries <= LARGE)) return true;
    const pause = this.#events
      ? this.#entries * (this.#inDoubt ? PAUSE_IN_DOUBT : PAUSE_WITH_EVENTS)
      : polledEntries * PAUSE_WHEN_POLLED;
    return performance.now() >= this.#sweptAt + pause;
  }

  async #sweep(before: Before): Promise<boolean> {
    const snapshot = await takeSnapshot(this.#path, true);
    this.#sweptAt = performance.now();
    this.#entries = snapshot.entries;
    const wantsEvents = this.#root.isWatched && snapshot.entries > LARGE && !snapshot.hasPipe;
    if (!wantsEvents || this.#hasBlindSpots) this.#stopEvents();
    this.#hasBlindSpots = false;
    if (wantsEvents && !this.#events && !this.#eventsFailed && !this.#closed) this.#startEvents();
    this.#account();
    return this.#apply(new Map([[this.#path, snapshot]]), before);
  }

  /** Each snapshot replaces what is known at and below its path. */
  #apply(snapshots: Map<string, Snapshot>, before: Before): boolean {
    let differed = false;
    const set = (file: string, stamp: string | undefined) => {
      if (stamp === this.files.get(file)) return;
      differed = true;
      if (!before.has(file)) before.set(file, this.files.get(file));
      if (stamp === undefined) this.files.delete(file);
      else this.files.set(file, stamp);
    };
    // A directory that is moved out gives one event for all that it held.
    const mayHoldFiles = snapshots.keys().some((path) => !this.files.has(path));
    for (const file of mayHoldFiles ? this.files.keys() : snapshots.keys()) {
      if (nearest(snapshots, file)?.files.has(file) === false) set(file, undefined);
    }
    for (const { files, unnamable } of snapshots.values()) {
      for (const [file, stamp] of files) set(file, stamp);
      if (unnamable === undefined || this.#unnamable !== undefined) continue;
      this.#unnamable = unnamable;
      this.#warn(
        `Cannot watch ${describe(unnamable)} or others whose name is not UTF-8; rename it`,
      );
    }
    return differed;
  }

  /** The system may name a file through a link inside the tree. Gives its own path, as we spell it. */
  async #pathOf(hint: string): Promise<string | undefined> {
    const parent = await Deno.realPath(dirname(hint)).catch(ignoreAbsence) ?? dirname(hint);
    const real = join(parent, basename(hint));
    const root = join(this.#root.realPath, sep);
    return real.startsWith(root) ? join(this.#path, real.slice(root.length)) : undefined;
  }

  #startEvents(): void {
    const onFailure = () => {
      this.#eventsFailed = true;
      this.#stopEvents();
      this.distrust();
    };
    const onHints = (paths: string[]) => paths.forEach((path) => this.#hints.add(path));
    this.#events = watchSystemEvents(this.#root.realPath, onHints, onFailure);
  }

  #stopEvents(): void {
    this.#events?.close();
    this.#events = undefined;
    this.#account();
  }

  #account(): void {
    const polled = this.#events || this.#closed ? 0 : this.#entries;
    polledEntries += polled - this.#polled;
    this.#polled = polled;
  }
}

/** The snapshot that covers `path`, if any. */
function nearest(snapshots: Map<string, Snapshot>, path: string): Snapshot | undefined {
  for (let end = path.length; end > 0; end = path.lastIndexOf(sep, end - 1)) {
    const snapshot = snapshots.get(path.slice(0, end));
    if (snapshot !== undefined) return snapshot;
  }
  return snapshots.get(sep);
}
