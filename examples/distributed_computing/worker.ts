import type { Ref, StopReason, SuperviseOptions, Timer } from "@troupe/actors";
import { Participant } from "./participant.ts";
import type { Scheduler } from "./scheduler.ts";
import type { Task } from "./task.ts";
import { HEARTBEAT_MS, type Runner } from "./worker_record.ts";
import { WORKLOADS } from "./workloads.ts";

/** The demo asks for crashes, so it allows any number. A real service would set a limit. */
export const ALWAYS_RESTART: SuperviseOptions = { maxRestarts: Infinity };

/** The crash that `--crash-rate` asks for. */
export class InjectedCrash extends Error {
  override name = "InjectedCrash";
}

/** Computes answers. All it knows is its scheduler, so it can run on any core or machine. */
export class TaskWorker extends Participant<TaskWorker> implements Runner {
  static readonly module = import.meta.url;

  readonly #scheduler: Ref<Scheduler>;
  readonly #heartbeat: Timer = this.ctx.every(HEARTBEAT_MS, () => this.#beat());
  #lastBeatAt = this.ctx.now();
  #busyMs = 0;
  #left = false;

  constructor(scheduler: Ref<Scheduler>) {
    super();
    this.#scheduler = scheduler;
  }

  /** Runs again after each restart, which is how the scheduler learns of a crash. */
  protected override onStart(): void {
    this.ctx.watch(this.#scheduler);
    this.#scheduler.tell.register(this.ctx.self);
  }

  run(task: Task, attempt: number): void {
    if (this.#left) return;
    // Nothing catches this: the actor fails, and its supervisor starts a new instance.
    if (attempt <= task.crashes) throw new InjectedCrash(`Task ${task.id}, attempt ${attempt}`);
    const startedAt = this.ctx.now();
    const answer = WORKLOADS[task.kind].solve(task);
    const computeMs = this.ctx.now() - startedAt;
    this.#busyMs += computeMs;
    this.#scheduler.tell.answer(this.ctx.self, task.id, task.spoiled ? ~answer : answer, computeMs);
  }

  override shutdown(): void {
    if (this.#left) return;
    this.#left = true;
    this.#heartbeat.cancel();
    this.#scheduler.tell.leave(this.ctx.self);
  }

  /** One that crashes often might otherwise never live to report its utilisation. */
  protected override onStop(reason: StopReason): void {
    if (reason.kind === "failed") this.#beat();
  }

  /** The scheduler is gone. */
  protected override onTerminated(): void {
    this.ctx.stop();
  }

  #beat(): void {
    const now = this.ctx.now();
    const utilisation = this.#busyMs > 0 ? this.#busyMs / (now - this.#lastBeatAt) : 0;
    this.#scheduler.tell.heartbeat(this.ctx.self, utilisation);
    this.#lastBeatAt = now;
    this.#busyMs = 0;
  }
}
