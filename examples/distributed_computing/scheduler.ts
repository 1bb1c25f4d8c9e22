import type { Ref } from "@troupe/actors";
import { Backlog } from "./backlog.ts";
import type { Collector, Totals } from "./collector.ts";
import { Participant } from "./participant.ts";
import type { Task } from "./task.ts";
import { HEARTBEAT_MS, type Runner, WorkerRecord, type WorkerStatus } from "./worker_record.ts";

/** With a few tasks in hand, a worker need not wait for the scheduler after each one. */
export const MOST_IN_HAND = 4;

/** The scheduler's view of a run that is under way. */
export interface SchedulerStatus {
  readonly unfinished: number;
  readonly reassigned: number;
  readonly workers: readonly WorkerStatus[];
}

/** What became of all the tasks. */
export interface Outcome extends Totals {
  /** Tasks that had no answer at the shutdown. */
  readonly cancelled: number;
  /** Times that a task was handed out again. */
  readonly reassigned: number;
  /** Times that a worker crashed and came back. */
  readonly crashes: number;
}

/**
 * Hands tasks to the workers that have registered, the most urgent first, and takes them back from
 * one that crashes, stops or falls silent. So a task may run twice, but only one answer counts.
 */
export class Scheduler extends Participant<Scheduler> {
  static readonly module = import.meta.url;

  readonly #collector: Ref<Collector>;
  readonly #backlog = new Backlog();
  readonly #workers = new Map<Ref, WorkerRecord>();
  readonly #drained = Promise.withResolvers<void>();
  #shuttingDown = false;
  #registered = 0;
  #reassigned = 0;
  #crashes = 0;

  constructor(collector: Ref<Collector>, checkEveryMs = HEARTBEAT_MS) {
    super();
    this.#collector = collector;
    // Sent as a message, a check waits its turn behind the heartbeats from this core.
    this.ctx.every(checkEveryMs, () => this.ctx.self.tell.checkWorkers());
  }

  submit(tasks: readonly Task[]): void {
    const now = this.ctx.now();
    for (const task of tasks) this.#backlog.add(task, now);
    this.#dispatch();
  }

  /** A worker has started. One that is already known has crashed and been restarted. */
  register(ref: Ref<Runner>): void {
    const worker = this.#workers.get(ref);
    if (worker) {
      this.#crashes++;
      worker.crashes++;
      worker.checksSinceAnswer = 0;
      // It works in order and its mail outlives a restart, so only the oldest task is lost.
      this.#takeBack(worker, [...worker.inHand].slice(0, 1));
    }
    this.heartbeat(ref, worker?.utilisation ?? 0);
  }

  heartbeat(ref: Ref<Runner>, utilisation: number): void {
    const worker = this.#workers.get(ref) ?? this.#admit(ref);
    worker.checksSinceHeartbeat = 0;
    worker.utilisation = utilisation;
    this.#dispatch();
  }

  /** The first answer to a task counts, even from a worker that was given up on. */
  answer(ref: Ref<Runner>, taskId: number, answer: number, computeMs: number): void {
    const worker = this.#workers.get(ref);
    if (worker) {
      worker.inHand.delete(taskId);
      worker.answered++;
      worker.checksSinceAnswer = 0;
    }
    const job = this.#backlog.close(taskId);
    if (job) {
      const totalMs = this.ctx.now() - job.submittedAt;
      this.#collector.tell.record({ task: job.task, answer, computeMs, totalMs });
    }
    this.#dispatch();
  }

  /** A worker will answer nothing more. */
  leave(ref: Ref): void {
    const worker = this.#workers.get(ref);
    if (!worker) return;
    this.#workers.delete(ref);
    this.#takeBack(worker);
    this.#dispatch();
  }

  protected override onTerminated(ref: Ref): void {
    this.leave(ref);
  }

  checkWorkers(): void {
    for (const worker of this.#workers.values()) if (worker.check()) this.#takeBack(worker);
    this.#dispatch();
  }

  status(): SchedulerStatus {
    const workers = Array.from(this.#workers.values(), (worker) => worker.status());
    return { unfinished: this.#backlog.size, reassigned: this.#reassigned, workers };
  }

  override shutdown(): void {
    this.#shuttingDown = true;
    // A broadcast does not reach workers in other processes.
    for (const { ref } of this.#workers.values()) ref.tell.shutdown();
    this.#dispatch();
  }

  /** Answers after the shutdown, once no worker holds a task. */
  outcome(): Promise<Outcome> {
    return this.ctx.later(this.#drained.promise.then(async () => {
      const cancelled = this.#backlog.closeAll();
      // Asked from here, the question reaches the collector after the last result.
      const totals = await this.#collector.ask.totals();
      return { ...totals, cancelled, reassigned: this.#reassigned, crashes: this.#crashes };
    }));
  }

  #admit(ref: Ref<Runner>): WorkerRecord {
    const worker = new WorkerRecord(ref, ++this.#registered);
    this.#workers.set(ref, worker);
    this.ctx.watch(ref);
    if (this.#shuttingDown) ref.tell.shutdown();
    return worker;
  }

  #takeBack(worker: WorkerRecord, taskIds = [...worker.inHand]): void {
    for (const id of taskIds) {
      worker.inHand.delete(id);
      this.#backlog.putBack(id);
    }
  }

  #dispatch(): void {
    const workers = [...this.#workers.values()];
    if (this.#shuttingDown) {
      if (workers.every((worker) => worker.inHand.size === 0)) this.#drained.resolve();
      return;
    }
    const takers = workers.filter((worker) => worker.takesWork);
    takers.sort((a, b) => a.utilisation - b.utilisation);
    // Dealt like cards: nobody gets a second task while another has none.
    for (let round = 0; round < MOST_IN_HAND; round++) {
      for (const worker of takers) if (worker.inHand.size === round) this.#giveNext(worker);
    }
  }

  #giveNext(worker: WorkerRecord): void {
    const job = this.#backlog.next();
    if (!job) return;
    if (++job.attempts > 1) this.#reassigned++;
    worker.inHand.add(job.task.id);
    worker.ref.tell.run(job.task, job.attempts);
  }
}
