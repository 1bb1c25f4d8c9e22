import { type ActorKey, threadOf } from "../records/address.ts";
import { methodNamed } from "../records/method.ts";
import type { Peers } from "../records/services.ts";
import type { ActorRef } from "../send/actor_ref.ts";
import type { StopReason } from "../records/reports.ts";
import type { Cell } from "./cell.ts";
import type { CellTable } from "./cell_table.ts";
import type { RunQueue } from "./run_queue.ts";
import type { Scope } from "./scope.ts";
import type { Turns } from "./turns.ts";

const ON_TERMINATED = methodNamed("onTerminated");
/** A watcher that comes late hears the true reason for this many of a core's latest failures. */
const REMEMBERED_REASONS = 1024;

interface WatchParts {
  readonly peers: Peers;
  readonly cells: CellTable;
  readonly turns: Turns;
  readonly runQueue: RunQueue;
  readonly sendable: (value: unknown) => unknown;
}

/** Both ends of `ctx.watch`: the watcher's thread and the target's each keep a list. */
export class Watches {
  readonly #parts: WatchParts;
  readonly #reasons = new Map<ActorKey, StopReason>();
  /** The reason that need not be remembered. */
  readonly #usual: StopReason;

  constructor(parts: WatchParts) {
    this.#parts = parts;
    // The main thread has only stand-ins, which go by the thousand when a node is lost.
    this.#usual = { kind: parts.peers.self === parts.peers.main ? "unreachable" : "stopped" };
  }

  /** What to tell those who send to an actor of this thread that is gone. */
  whyGone(target: ActorKey): "stopped" | "unreachable" {
    return (this.#reasons.get(target) ?? this.#usual).kind === "unreachable"
      ? "unreachable"
      : "stopped";
  }

  begin(watcher: Cell, scope: Scope, { address, generation, key }: ActorRef): void {
    const { peers } = this.#parts;
    if (scope.closed || scope.watching?.has(key)) return;
    (scope.watching ??= new Map()).set(key, watcher.refTo(address, generation));
    if (peers.isLost(threadOf(key))) this.terminated(key, watcher.key, { kind: "unreachable" });
    else peers.notify(threadOf(key)).watch(key, watcher.key);
  }

  /** Forgets what an instance was watching. */
  endAll(watcher: Cell): void {
    for (const key of watcher.scope?.watching?.keys() ?? []) {
      this.#parts.peers.notify(threadOf(key)).unwatch(key, watcher.key);
    }
  }

  terminated(target: ActorKey, watcherKey: ActorKey, reason: StopReason): void {
    const { cells, turns, runQueue } = this.#parts;
    const watcher = cells.find(watcherKey);
    const scope = watcher?.scope;
    if (watcher === undefined || !scope?.watching?.has(target)) return;
    runQueue.schedule(watcher, ON_TERMINATED, {
      run(): void {
        const ref = scope.watching!.get(target);
        if (watcher.scope !== scope || !scope.watching!.delete(target)) return;
        turns.perform(watcher, ON_TERMINATED, () => watcher.instance!.onTerminated(ref, reason));
      },
    });
  }

  threadLost(thread: number): void {
    this.#parts.cells.forEach((watcher) => {
      for (const key of watcher.scope?.watching?.keys() ?? []) {
        if (threadOf(key) === thread) this.terminated(key, watcher.key, { kind: "unreachable" });
      }
    });
  }

  addWatcher(target: ActorKey, watcher: ActorKey): void {
    const cell = this.#parts.cells.find(target);
    if (cell !== undefined) (cell.ensureExtras().watchers ??= new Set()).add(watcher);
    else this.#notify(target, watcher, this.#reasons.get(target) ?? this.#usual);
  }

  removeWatcher(target: ActorKey, watcher: ActorKey): void {
    this.#parts.cells.find(target)?.extras?.watchers?.delete(watcher);
  }

  /** Tells the watchers of an actor that is gone. */
  announce(cell: Cell, reason: StopReason): void {
    const watchers = cell.extras?.watchers;
    if (watchers) { for (const watcher of watchers) this.#notify(cell.key, watcher, reason); }
    if (
      reason.kind === this.#usual.kind ||
      (reason.kind === "shutdown" && this.#usual.kind === "stopped")
    ) return;
    // The error itself holds on to the receiver of each call in its stack, and so to the instance.
    const kept = reason.kind === "failed"
      ? { ...reason, error: this.#parts.sendable(reason.error) }
      : reason;
    if (this.#reasons.set(cell.key, kept).size > REMEMBERED_REASONS) {
      this.#reasons.delete(this.#reasons.keys().next().value!);
    }
  }

  #notify(target: ActorKey, watcher: ActorKey, reason: StopReason): void {
    this.#parts.peers.notify(threadOf(watcher)).terminated(target, watcher, reason);
  }
}
