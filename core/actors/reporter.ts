import { type ActorKey, idOf, isActor } from "../records/address.ts";
import { DEAD_LETTERS } from "../records/counters.ts";
import type { Clock } from "../util/clock.ts";
import type { Peers } from "../records/services.ts";
import type { DeadLetter, Logger } from "../records/reports.ts";
import type { Cell } from "./cell.ts";
import type { Message } from "./mailbox.ts";

/** A thread logs one dead letter at most this often, and a count of the others. */
const DEAD_LETTER_LOG_INTERVAL = 1000;

export interface ReporterOptions {
  readonly engineId: string;
  readonly peers: Peers;
  readonly clock: Clock;
  readonly row: Float64Array;
  /** Whether the main thread can take another dead letter. */
  readonly wantsDeadLetters: () => boolean;
}

/** Sends one thread's log records and dead letters to the main thread. */
export class Reporter {
  readonly #options: ReporterOptions;
  readonly #place: string;
  #quietUntil = -Infinity;
  #unlogged = 0;

  constructor(options: ReporterOptions) {
    const { self, main } = options.peers;
    this.#options = options;
    this.#place = self === main ? "main" : `core ${self}`;
  }

  log(level: keyof Logger, cell: Cell | undefined, message: string, ...details: unknown[]): void {
    const { peers } = this.#options;
    const actor = cell?.type === undefined ? "" : ` ${cell.label}:`;
    peers.notify(peers.main).log(level, `[${this.#place}]${actor} ${message}`, details);
  }

  /** Accounts for a message that no handler will run for. */
  deadLetter(target: ActorKey, message: Message, reason: DeadLetter["reason"]): void {
    const { engineId, peers, clock, row, wantsDeadLetters } = this.#options;
    row[DEAD_LETTERS]++;
    if (wantsDeadLetters()) {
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
    this.#quietUntil = now + DEAD_LETTER_LOG_INTERVAL;
    const what = `${JSON.stringify(message.method.name)} for actor ${idOf(engineId, target)}`;
    this.log("warn", undefined, `Dead letter: ${what} (${reason})`);
  }

  /** Logs how many dead letters went without a record of their own. */
  flush(): void {
    if (this.#unlogged === 0) return;
    this.log("warn", undefined, `Dead letters: ${this.#unlogged} more`);
    this.#unlogged = 0;
  }
}
