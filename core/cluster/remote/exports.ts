import { type ActorKey, threadOf } from "../../records/address.ts";
import type { StopReason } from "../../records/reports.ts";
import { newId } from "../../stored/shapes.ts";
import type { Cells } from "./cells.ts";

/** How many ended exports are remembered, so that a late watcher gets the true stop reason. */
const REMEMBERED = 1024;

/** Hears once that an export has ended. */
export interface ExportWatcher {
  exportEnded(ended: Export, reason: StopReason): void;
}

/** An actor of this node that others can reach, by knowing its token. */
export class Export {
  readonly token: string = newId();
  readonly watchers: Set<ExportWatcher> = new Set();
  /** The keys of its class and bases, once its thread has sent them. Empty if it had stopped. */
  lineage: string[] | undefined = undefined;
  /** Mail that arrived before `lineage` was known, and the bytes of packets that it retains. */
  readonly backlog = { deliveries: [] as (() => void)[], bytes: 0 };
  ending: StopReason | undefined = undefined;

  constructor(readonly actor: ActorKey, lineage: Promise<string[]>) {
    void lineage.then((keys) => {
      this.lineage = keys;
      for (const deliver of this.backlog.deliveries.splice(0)) deliver();
    });
  }
}

/** The actors that have been exposed or sent out. Each stays until it stops. */
export class Exports {
  readonly #cells: Cells;
  readonly #byActor = new Map<ActorKey, Export>();
  readonly #byToken = new Map<string, Export>();
  readonly #ended = new Map<string, Export>();

  constructor(cells: Cells) {
    this.#cells = cells;
  }

  get size(): number {
    return this.#byActor.size;
  }

  /** Makes an actor reachable, if it is not yet. */
  of(actor: ActorKey): Export {
    let found = this.#byActor.get(actor);
    if (found === undefined) {
      found = new Export(actor, this.lineageOf(actor));
      this.#byActor.set(actor, found);
      this.#byToken.set(found.token, found);
      this.#cells.watch(actor);
    }
    return found;
  }

  /** Finds an export, even one that has recently ended. */
  find(token: string): Export | undefined {
    return this.#byToken.get(token) ?? this.#ended.get(token);
  }

  /** Empty if the actor is gone. */
  async lineageOf(actor: ActorKey): Promise<string[]> {
    const thread = this.#cells.thread.peers.query(threadOf(actor));
    try {
      // A named actor can be looked up a moment before it has its class.
      return await thread.lineageOf(actor) ?? await thread.lineageOf(actor) ?? [];
    } catch {
      return [];
    }
  }

  /** Revokes an actor's token, and tells the nodes that have it. */
  end(actor: ActorKey, reason: StopReason): void {
    const ended = this.#byActor.get(actor);
    if (ended === undefined) return;
    ended.ending = reason;
    this.#byActor.delete(actor);
    this.#byToken.delete(ended.token);
    if (this.#ended.set(ended.token, ended).size > REMEMBERED) {
      this.#ended.delete(this.#ended.keys().next().value!);
    }
    for (const watcher of ended.watchers) watcher.exportEnded(ended, reason);
    ended.watchers.clear();
  }

  endAll(reason: StopReason): void {
    for (const actor of this.#byActor.keys()) this.end(actor, reason);
  }
}
