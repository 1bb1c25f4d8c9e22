import type { Owner, Resource } from "../../io/owned.ts";
import { CONNECTIONS } from "../records/counters.ts";
import { abortError, isInterruption } from "../util/interruption.ts";
import { methodNamed } from "../records/method.ts";
import { type Cell, DEFAULT_MAILBOX_LIMIT } from "./cell.ts";
import type { RunQueue } from "./run_queue.ts";
import type { StopDeadlines } from "./stop_deadlines.ts";
import type { Reporter } from "./reporter.ts";
import type { Scope } from "./scope.ts";
import type { Turns } from "./turns.ts";

const IO_CALLBACK = methodNamed("(I/O callback)");

interface OwnerParts {
  readonly row: Float64Array;
  readonly deadlines: StopDeadlines;
  readonly turns: Turns;
  readonly runQueue: RunQueue;
  readonly reporter: Reporter;
}

/** One instance of an actor as the owner of connections: their callbacks take its turns. */
export class CellOwner implements Owner {
  readonly #parts: OwnerParts;
  readonly #cell: Cell;
  readonly #scope: Scope;

  constructor(parts: OwnerParts, cell: Cell, scope: Scope) {
    this.#parts = parts;
    this.#cell = cell;
    this.#scope = scope;
  }

  get mailboxLimit(): number {
    return this.#cell.extras?.mailboxLimit ?? DEFAULT_MAILBOX_LIMIT;
  }

  call<A, B>(callback: (a: A, b: B) => unknown, a: A, b: B): Promise<unknown> | undefined {
    const cell = this.#cell;
    const { turns } = this.#parts;
    if (!this.#listening) return undefined;
    if (cell.available && !cell.hasMail && turns.idle) {
      return turns.call(cell, IO_CALLBACK, callback, a, b);
    }
    return this.#callInTurn(callback, a, b);
  }

  keep(resource: Resource): void {
    if (this.#scope.closed) {
      resource.abort();
      throw abortError();
    }
    (this.#scope.resources ??= new Set()).add(resource);
    if (resource.isConnection) this.#parts.row[CONNECTIONS]++;
    // What was opened earlier has been told already. An `onStop` may listen for as long as it runs.
    if (this.#parts.deadlines.engineStopping && !this.#scope.cleaningUp) resource.stopAccepting?.();
  }

  release(resource: Resource): void {
    const wasKept = this.#scope.resources?.delete(resource);
    if (wasKept && resource.isConnection) this.#parts.row[CONNECTIONS]--;
  }

  warn(message: string, error?: unknown): void {
    // A callback that the actor's own stop has cut short is no fault.
    if (isInterruption(error)) return;
    this.#parts.reporter.log("warn", this.#cell, message, ...error === undefined ? [] : [error]);
  }

  get #listening(): boolean {
    return this.#cell.scope === this.#scope && this.#cell.extras?.retiring === undefined;
  }

  #callInTurn<A, B>(callback: (a: A, b: B) => unknown, a: A, b: B): Promise<unknown> {
    const { turns, runQueue } = this.#parts;
    return new Promise((resolve, reject) => {
      runQueue.schedule(this.#cell, IO_CALLBACK, {
        run: () => {
          try {
            resolve(this.#listening && turns.call(this.#cell, IO_CALLBACK, callback, a, b));
          } catch (error) {
            reject(error);
          }
        },
        drop: () => resolve(undefined),
      });
    });
  }
}
