import { type ActorKey, idOf, isActor } from "../records/address.ts";
import { DEAD_LETTERS } from "../records/counters.ts";
import type { Labels } from "../records/labels.ts";
import type { DeadLetter, Logger } from "../records/reports.ts";
import type { Peers } from "../records/services.ts";
import type { Outbox } from "../send/outbox.ts";
import type { Clock } from "../util/clock.ts";
import type { Cell } from "./cell.ts";
import type { CellTable } from "./cell_table.ts";
import type { Message } from "./mailbox.ts";

/** A thread logs one dead letter at most this often, and a count of the others. */
const SUMMARY_INTERVAL = 1000;

interface ReporterOptions {
  readonly engineId: string;
  readonly peers: Peers;
  readonly clock: Clock;
  readonly row: Float64Array;
  readonly outbox: Outbox;
  readonly labels: Labels;
  readonly cells: CellTable;
  /** Whether the engine has an `onDeadLetter`. */
  readonly wantsDeadLetters: boolean;
  /** The value of the running code's metadata, if it has any. */
  readonly metadata: () => unknown;
}

/** Hears what the runtime reports on its own thread, however little of that is logged. */
export interface ReportListener {
  logged(level: keyof Logger, cell: Cell | undefined, message: string, details: unknown[]): void;
  deadLetter(target: ActorKey, message: Message, why: string): void;
  /** The main thread has logged an error that is no actor's, such as a stop that took too long. */
  engineError?(message: string, details: unknown[]): void;
  /** The engine must end: a failure has gone past the top of the tree, or else a core is lost. */
  fatal?(cell: Cell | undefined, error: unknown): void;
}

/**
 * Sends one thread's log records and dead letters to the main thread. While that is a whole
 * `spillLimit` behind they are only counted, or they would exhaust the memory that it is to save.
 */
export class Reporter {
  readonly listeners = new Set<ReportListener>();
  readonly #options: ReporterOptions;
  readonly #place: string;
  #quietUntil = -Infinity;
  #unlogged = 0;
  #dropped = 0;

  constructor(options: ReporterOptions) {
    const { self, main } = options.peers;
    this.#options = options;
    this.#place = self === main ? "main" : `core ${self}`;
  }

  log(level: keyof Logger, cell: Cell | undefined, message: string, ...details: unknown[]): void {
    for (const listener of this.listeners) listener.logged(level, cell, message, details);
    this.write(level, cell, message, details);
  }

  /** Logs a record that is a user's own, and no report of the runtime. */
  write(level: keyof Logger, cell: Cell | undefined, message: string, details: unknown[]): void {
    const { clock, metadata, outbox, peers } = this.#options;
    if (!outbox.hasRoom(peers.main)) {
      if (this.#dropped === 0) clock.after(SUMMARY_INTERVAL, () => this.flush());
      return void this.#dropped++;
    }
    if (this.#dropped > 0) this.#reportDropped();
    const actor = cell?.type === undefined ? "" : ` ${cell.label}:`;
    peers.notify(peers.main).log(level, `[${this.#place}]${actor} ${message}`, details, metadata());
    // The handler may never return, and its last record says why.
    outbox.publishTo(peers.main);
  }

  /** Accounts for a message that no handler will run for. `whom` is for a target that passes it on. */
  deadLetter(
    target: ActorKey,
    message: Message,
    reason: DeadLetter["reason"],
    problem?: string,
    whom?: string,
  ): void {
    const { engineId, labels, peers, clock, outbox, row, wantsDeadLetters } = this.#options;
    row[DEAD_LETTERS]++;
    for (const listener of this.listeners) listener.deadLetter(target, message, problem ?? reason);
    if (wantsDeadLetters && outbox.hasRoom(peers.main)) {
      peers.notify(peers.main).deadLetter({
        target: idOf(engineId, target),
        sender: isActor(message.sender) ? idOf(engineId, message.sender) : undefined,
        method: message.method.name,
        args: message.args,
        reason,
      });
    }
    if (this.#unlogged > 0) return void this.#unlogged++;
    const now = clock.now();
    if (now < this.#quietUntil) {
      this.#unlogged = 1;
      clock.at(this.#quietUntil, () => this.flush());
      return;
    }
    this.#quietUntil = now + SUMMARY_INTERVAL;
    // Only its cell has the key of an entity.
    const actor = whom ??
      labels.describe(engineId, target, this.#options.cells.find(target)?.extras?.name);
    const what = `${JSON.stringify(message.method.name)} for ${actor}`;
    this.log("warn", undefined, `Dead letter: ${what}: ${problem ?? reason}`);
  }

  /** Logs how many dead letters and log records have only been counted. */
  flush(): void {
    if (this.#dropped > 0) this.#reportDropped();
    if (this.#unlogged === 0) return;
    this.log("warn", undefined, `Dead letters: ${this.#unlogged} more`);
    this.#unlogged = 0;
  }

  #reportDropped(): void {
    const { peers } = this.#options;
    const line = `[${this.#place}] Log records dropped: ${this.#dropped}, while the logger was a ` +
      "whole spillLimit behind";
    peers.notify(peers.main).log("warn", line, []);
    this.#dropped = 0;
  }
}
