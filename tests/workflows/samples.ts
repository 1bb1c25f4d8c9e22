// What fixtures/version_1.db holds. Neither may change: add a fixture with each new version.

import { assertEquals, assertMatch, assertRejects } from "@std/assert";
import type { Engine } from "@troupe/actors";
import { entities, Workflow } from "@troupe/actors/entities";
import { eventually } from "../cluster/nodes.ts";
import { fail, untilAborted } from "./support.ts";

const MILLENNIUM = 1000 * 365 * 86_400_000;
/** The first two are kept in the record, and the third is a row. */
const RESULTS = ["text", { at: new Date(5), cents: 7n }, "long ".repeat(300)];
/** The status in which each run is stored, by its key. */
const STORED = {
  running: "running",
  waiting: "waiting",
  sleeping: "waiting",
  failed: "failed",
  cancelled: "cancelled",
  completed: "completed",
};

export class Sample extends Workflow<string, unknown[]> {
  static module = import.meta.url;
  static keepFor = Infinity;

  constructor(private readonly writing: boolean) {
    super();
    // A stored error would have the paths of this machine.
    if (writing) Error.stackTraceLimit = 0;
  }

  protected async run(kind: string) {
    const { workflow, writing } = this;
    const seen: unknown[] = [];
    for (const result of RESULTS) {
      seen.push(await workflow.step("work", () => writing ? result : "has run again"));
    }
    if (kind === "running") {
      seen.push(await workflow.step("held", ({ signal }) => writing ? untilAborted(signal) : 1));
    } else if (kind === "failed") {
      seen.push(await workflow.step("pay", ({ id }) => writing ? fail(id) : id, { attempts: 1 }));
    } else if (kind === "sleeping") {
      seen.push(await Promise.race([workflow.sleep("long", MILLENNIUM), workflow.waitFor("go")]));
    } else if (kind !== "completed") {
      seen.push(await workflow.waitFor("go"), await workflow.waitFor("early"));
    }
    return seen;
  }
}

export async function writeRuns(engine: Engine, store: string | URL) {
  await using runs = await entities(engine, Sample, { name: "runs", store, args: [true] });
  for (const [key, status] of Object.entries(STORED)) {
    const { ask } = runs.get(key);
    await ask.signal("early", new Set([key]));
    await ask.start(key);
    await eventually(async () => (await ask.status()).steps[2]?.status === "completed");
    if (key === "cancelled") await ask.cancel();
    await eventually(async () => (await ask.status()).status === status);
  }
}

/** Checks what `writeRuns` has stored, and has each run finish. */
export async function finishRuns(engine: Engine, store: string | URL) {
  await using runs = await entities(engine, Sample, { name: "runs", store, args: [false] });
  const ask = (key: string) => runs.get(key).ask;
  const indexed = await Array.fromAsync(runs.find("status"), ({ key, value }) => [key, value]);
  // Its alarm may have finished that one by now.
  assertEquals({ ...Object.fromEntries(indexed), running: "running" }, STORED);

  assertEquals(await ask("completed").result(), RESULTS);
  assertEquals(await ask("running").result(), [...RESULTS, 1]);
  await assertRejects(() => ask("cancelled").result(), DOMException, "has been cancelled");

  await ask("waiting").signal("go", 2);
  assertEquals(await ask("waiting").result(), [...RESULTS, 2, new Set(["waiting"])]);

  const sleep = (await ask("sleeping").status()).steps.find(({ kind }) => kind === "sleep")!;
  assertEquals([sleep.status, sleep.until], ["waiting", sleep.began + MILLENNIUM]);
  await ask("sleeping").signal("go", 3);
  assertEquals(await ask("sleeping").result(), [...RESULTS, 3]);

  const { message: id } = await assertRejects(() => ask("failed").result(), Error);
  assertMatch(id, /^\w{32}$/);
  await ask("failed").retry();
  assertEquals(await ask("failed").result(), [...RESULTS, id]);
}
