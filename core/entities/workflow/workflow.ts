import type { Context } from "../../../mod.ts";
import { checkDuration, refuse } from "../../util/checks.ts";
import { Entity, type EntityStorage } from "../entity.ts";
import { checkName, workflowContext } from "./context.ts";
import { postEvent } from "./inbox.ts";
import { currentTrace, storable } from "./internals.ts";
import { rowsOf } from "./journal.ts";
import { isFinished, recordOf, type RunRecord, unawaited } from "./record.ts";
import { Runner } from "./runner.ts";
import type { WorkflowContext, WorkflowReport, WorkflowState, WorkflowStatus } from "./types.ts";

const DEFAULT_KEEP_FOR = 30 * 86_400_000;

/** The inspector's way in. Not part of the public API. */
export let runnerOf: (workflow: Workflow<unknown, unknown>) => Runner;

/**
 * An entity with one run for each key: an async function that finishes, whatever is killed. After a
 * crash or a long wait, `run` starts again from the top, and what has ended gives its stored outcome.
 * A finished run is removed after `static keepFor` milliseconds, by default 30 days. The state and
 * the alarm are the workflow's own, and a subclass must not change them.
 *
 * @example
 * ```ts
 * import { entities, Workflow } from "@troupe/actors/entities";
 * import { simulate } from "@troupe/actors/testing";
 *
 * class Reminder extends Workflow<string, string> {
 *   protected async run(user: string): Promise<string> {
 *     await this.workflow.sleep("a week", 7 * 86_400_000);
 *     return await this.workflow.step("write", () => `Come back, ${user}`);
 *   }
 * }
 *
 * await simulate({ seed: 1 }, async (engine) => {
 *   const reminders = await entities(engine, Reminder, { name: "reminders" });
 *   await reminders.get("ada").ask.start("Ada");
 *   await engine.sleep(8 * 86_400_000);
 *   console.log(await reminders.get("ada").ask.result()); // Come back, Ada
 * });
 * ```
 *
 * @typeParam Input What `start` takes.
 * @typeParam Output What `result` gives.
 */
export abstract class Workflow<Input = void, Output = void>
  extends Entity<WorkflowState<Input, Output>> {
  /** Each message is one commit, so a queued `signal` counts exactly once. */
  static transactional = true;

  /** Steps, sleeps and waits, for the code of `run`. */
  protected readonly workflow: WorkflowContext = workflowContext;
  readonly #runner: Runner;

  static {
    runnerOf = (workflow) => workflow.#runner;
  }

  /** Takes no arguments. A subclass may have its own, given by the option `args`. */
  constructor() {
    super();
    const { keepFor = DEFAULT_KEEP_FOR, transactional } = new.target as WorkflowClass;
    const action = `start "${new.target.name}"`;
    checkDuration(action, "its static keepFor", keepFor);
    if (!transactional) refuse(action, "its static transactional", transactional, "true");
    const entity = this.entity as EntityStorage<RunRecord>;
    this.#runner = new Runner(this.ctx, entity, (input) => this.run(input as Input), keepFor);
  }

  /** The work. Outside its steps it must do the same each time, and await only `this.workflow`. */
  protected abstract run(input: Input): Promise<Output>;

  /** Starts the run, and answers once that is stored. If the key has a run already, it does nothing. */
  start(input: Input): void {
    const { ctx } = this;
    if (recordOf(this.#runner).status !== undefined) return this.#runner.visit();
    storable("start a run", "input", input);
    const [id, trace] = [newRunId(ctx), currentTrace(ctx)];
    // An `undefined` would be encoded again at every step.
    this.#runner.wake(trace === undefined ? { input, id } : { input, id, trace }, true);
  }

  /** Stores an event for `waitFor`, also before `start`. A completed or cancelled run ignores it. */
  signal(event: string, value?: unknown): void {
    checkName("signal an event", event);
    const runner = this.#runner;
    const { status } = recordOf(runner);
    if (status !== "completed" && status !== "cancelled") postEvent(runner, event, value);
    if (status === "running" || status === "waiting") return runner.wake();
    if (status === undefined) runner.expire();
    runner.visit();
  }

  /** Waits for the run to start and finish, and gives its output or throws its error. */
  result(): Promise<Output> {
    const runner = this.#runner;
    runner.visit();
    return this.ctx.later(
      runner.finished().then(({ status, output, error }) => {
        if (status === "completed") return output as Output;
        throw error;
      }),
    );
  }

  /** Where the run and each of its steps stand. Throws `NotFound` if the key has no run. */
  async status(): Promise<WorkflowReport> {
    return { status: this.#statusFor("get the status of"), steps: await this.#runner.steps() };
  }

  /**
   * Makes the run's present wait throw an `AbortError`, so that it can undo its work. A step under way
   * has its signal aborted, and is waited for. A repeat does nothing, nor does it to a finished run.
   */
  cancel(): void {
    if (isFinished(this.#statusFor("cancel")) || recordOf(this.#runner).cancel) return;
    this.#runner.wake({ cancel: "requested" });
  }

  /** Has a failed run go on from the step that failed. To any other run it does nothing. */
  retry(): void {
    if (this.#statusFor("retry") !== "failed") return;
    const { failures = [], cancel } = recordOf(this.#runner);
    for (const key of failures) unawaited(rowsOf(this.#runner).delete(key));
    const kept = cancel === "thrown" ? cancel : undefined;
    this.#runner.wake({ error: undefined, failures: undefined, cancel: kept });
  }

  /** The workflow's own. Do not override it. */
  protected override onAlarm(): unknown {
    return this.#runner.onAlarm();
  }

  #statusFor(verb: string): WorkflowStatus {
    const { status } = recordOf(this.#runner);
    this.#runner.visit();
    if (status !== undefined) return status;
    throw new Deno.errors.NotFound(
      `Cannot ${verb} the run ${JSON.stringify(this.entity.key)}: it has not been started, or ` +
        "has been removed after keepFor",
    );
  }
}

/** It has the time too, since under `deno run --seed` the same random numbers come again. */
function newRunId(ctx: Context): string {
  const parts = [ctx.now() * 1000, ctx.random() * 2 ** 52, ctx.random() * 2 ** 52];
  return parts.map((part) => Math.floor(part).toString(36)).join("");
}

interface WorkflowClass {
  readonly transactional: boolean;
  readonly keepFor?: number;
}
