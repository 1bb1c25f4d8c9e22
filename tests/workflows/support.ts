import { assertEquals } from "@std/assert";
import type { Context, Engine } from "@troupe/actors";
import {
  entities,
  type EntitiesOptions,
  Workflow,
  type WorkflowContext,
} from "@troupe/actors/entities";
import { simulate } from "@troupe/actors/testing";
import { type LogRecord, recordingLogger } from "../support/engine.ts";

export const SECOND = 1000;
export const HOUR = 3_600_000;
export const DAY = 24 * HOUR;

export type Script = (workflow: WorkflowContext, input: unknown, ctx: Context) => Promise<unknown>;

/** Opens a workflow whose `run` is `script`, in a simulation. Its one run is `ask`. */
export async function open(
  engine: Engine,
  script: Script,
  { keepFor, ...options }: Partial<EntitiesOptions> & { keepFor?: number } = {},
) {
  class Scripted extends Workflow<unknown, unknown> {
    static keepFor = keepFor;
    protected run(input: unknown) {
      return script(this.workflow, input, this.ctx);
    }
  }
  const reopen = () => entities(engine, Scripted, { name: "runs", ...options });
  let runs = await reopen();
  return {
    get runs() {
      return runs;
    },
    get ask() {
      return runs.get("one").with({ timeout: Infinity }).ask;
    },
    /** Stops the entities, and opens them again after `pause`, with other code if that is given. */
    async restart(pause = 0, deployed = script) {
      await runs.close();
      script = deployed;
      await engine.sleep(pause);
      runs = await reopen();
    },
    /** As the store has it, which starts no instance. */
    stored: async () => (await runs.peek("one"))?.status,
  };
}

/** Whether a log's record is anything but that of a run which has failed. */
export function isUnexpected({ message }: Pick<LogRecord, "message">) {
  return !/The run ".*" has failed$/.test(message);
}

/** A simulation for each of some seeds, in which only failed runs may be logged. */
export function simulatedTest(name: string, body: (engine: Engine) => Promise<void>, seeds = 5) {
  Deno.test(name, async () => {
    for (let seed = 1; seed <= seeds; seed++) {
      const { logger, logs } = recordingLogger();
      await simulate({ seed, logger, cores: 2 }, body);
      assertEquals(logs.entries.filter(isUnexpected), []);
    }
  });
}

export async function actorCount(engine: Engine) {
  return (await engine.stats()).cores.reduce((sum, { actors }) => sum + actors, 0);
}

/** Rejects when the signal aborts, as `fetch` does. */
export function untilAborted(signal: AbortSignal) {
  return new Promise<never>((_, reject) => {
    signal.throwIfAborted();
    signal.addEventListener("abort", () => reject(signal.reason));
  });
}

export function fail(message: string): never {
  throw new Error(message);
}
