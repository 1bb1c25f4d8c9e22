import { Actor, type Ref } from "@troupe/actors";
import { Collector, type Counts } from "./collector.ts";
import { type Order, TaskGenerator } from "./generator.ts";
import { Participant } from "./participant.ts";
import { type Outcome, Scheduler, type SchedulerStatus } from "./scheduler.ts";
import { ALWAYS_RESTART, TaskWorker } from "./worker.ts";

const REPORT_MS = 200;
/** The name under which the scheduler can be looked up, by workers that start elsewhere. */
export const SCHEDULER_NAME = "scheduler";

/** What to run. */
export interface Plan extends Order {
  /** How many workers the monitor starts. Others may register by themselves. */
  readonly workers: number;
}

/** A run that is under way. */
export interface Progress extends Counts, SchedulerStatus {
  readonly tasks: number;
  readonly elapsedMs: number;
}

/** A run that is over. `generated` equals `completed + failed + cancelled`. */
export interface Summary extends Outcome {
  readonly generated: number;
  readonly elapsedMs: number;
}

/** Spawns the other actors, reports their progress, and shuts them down. */
export class Monitor extends Actor<Monitor> {
  static readonly module = import.meta.url;

  readonly #plan: Plan;
  readonly #summary = Promise.withResolvers<Summary>();
  #collector!: Ref<Collector>;
  #scheduler!: Ref<Scheduler>;
  #generator!: Ref<TaskGenerator>;
  #startedAt = 0;
  #finishing = false;

  constructor(plan: Plan) {
    super();
    this.#plan = plan;
  }

  protected override async onStart(): Promise<void> {
    const { ctx } = this;
    let placed = 0;
    const nextCore = (): number => ++placed % ctx.cores;
    // These three hold the state of the run. If one fails, the monitor fails with it.
    const supervise = { maxRestarts: 0 };

    this.#collector = await ctx.spawn(Collector, {
      args: [ctx.self, this.#plan.tasks],
      core: nextCore(),
      supervise,
    });
    this.#scheduler = await ctx.spawn(Scheduler, {
      args: [this.#collector],
      name: SCHEDULER_NAME,
      core: nextCore(),
      supervise,
    });
    for (let worker = 0; worker < this.#plan.workers; worker++) {
      await ctx.spawn(TaskWorker, {
        args: [this.#scheduler],
        core: nextCore(),
        supervise: ALWAYS_RESTART,
      });
    }
    this.#startedAt = ctx.now();
    this.#generator = await ctx.spawn(TaskGenerator, {
      args: [this.#scheduler, this.#plan],
      core: nextCore(),
      supervise,
    });
  }

  /** A streamed reply: a report five times a second, until the run ends. */
  async *progress(): AsyncGenerator<Progress> {
    while (!this.#finishing) {
      const [counts, status] = await Promise.all([
        this.#collector.ask.counts(),
        this.#scheduler.ask.status(),
      ]);
      yield { ...counts, ...status, tasks: this.#plan.tasks, elapsedMs: this.#elapsedMs() };
      await Promise.race([this.ctx.sleep(REPORT_MS), this.#summary.promise]);
    }
  }

  /** Ends the run, when the last result is in or at Ctrl-C. */
  async finish(): Promise<void> {
    if (this.#finishing) return;
    this.#finishing = true;
    this.ctx.broadcast(Participant).shutdown();
    // In the order that tasks flow, so that none is between two actors when it is counted.
    const generated = await this.#generator.ask.generated();
    const outcome = await this.#scheduler.ask.outcome();
    this.#summary.resolve({ generated, ...outcome, elapsedMs: this.#elapsedMs() });
  }

  /** Answers once the run has ended. */
  summary(): Promise<Summary> {
    return this.ctx.later(this.#summary.promise);
  }

  #elapsedMs(): number {
    return this.ctx.now() - this.#startedAt;
  }
}
