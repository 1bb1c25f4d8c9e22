import type { Ref } from "@troupe/actors";
import type { Task } from "./task.ts";

/** How often a worker sends a heartbeat, and the scheduler checks for one. */
export const HEARTBEAT_MS = 250;
/** A worker is silent after this many checks without a heartbeat. */
export const SILENT_AFTER = 8;
/** A worker's tasks are overdue after this many checks without an answer. */
export const OVERDUE_AFTER = 40;
const UTILISATION_LIMIT = 0.8;

/** What the scheduler needs of a worker, which may be in another process. */
export interface Runner {
  run(task: Task, attempt: number): void;
  shutdown(): void;
}

/** One worker, as the live table shows it. */
export interface WorkerStatus {
  readonly number: number;
  /** -1 for a worker in another process. */
  readonly core: number;
  readonly state: "idle" | "working" | "loaded" | "silent";
  readonly utilisation: number;
  readonly inHand: number;
  readonly answered: number;
  readonly crashes: number;
}

/** What the scheduler knows of one worker. */
export class WorkerRecord {
  /** The ids of the tasks that it has yet to answer, oldest first. */
  readonly inHand = new Set<number>();
  utilisation = 0;
  answered = 0;
  crashes = 0;
  // Time is counted in the scheduler's own checks. So no two clocks are ever compared, and a
  // scheduler that was itself held up does not blame its workers.
  checksSinceHeartbeat = 0;
  checksSinceAnswer = 0;

  constructor(readonly ref: Ref<Runner>, readonly number: number) {}

  get state(): WorkerStatus["state"] {
    if (this.checksSinceHeartbeat >= SILENT_AFTER) return "silent";
    if (this.inHand.size === 0) return "idle";
    return this.utilisation < UTILISATION_LIMIT ? "working" : "loaded";
  }

  get takesWork(): boolean {
    return this.state === "idle" || this.state === "working";
  }

  /** Counts one check, and says whether to give up on the tasks that it holds. */
  check(): boolean {
    this.checksSinceHeartbeat++;
    this.checksSinceAnswer = this.inHand.size > 0 ? this.checksSinceAnswer + 1 : 0;
    // Between processes a task or its answer can be lost while the heartbeats go on.
    return this.state === "silent" || this.checksSinceAnswer >= OVERDUE_AFTER;
  }

  status(): WorkerStatus {
    const { number, ref, state, utilisation, inHand, answered, crashes } = this;
    return { number, core: ref.core, state, utilisation, inHand: inHand.size, answered, crashes };
  }
}
