/**
 * Spreads CPU-bound tasks over the cores, and checks every answer. Run it with `deno task demo`.
 *
 * ```text
 *                 tasks                results
 * TaskGenerator --------> Scheduler -----------> Collector
 *                           |   ^                    |
 *                     tasks |   | answers,           | all are in
 *                           v   | heartbeats         v
 *                        TaskWorker ...           Monitor: spawns the rest, reports progress,
 *                                                          and broadcasts the shutdown
 * ```
 *
 * Each actor has a file of its own. Start with monitor.ts. For workers in other processes, see
 * worker_main.ts.
 *
 * @module
 */
import { Engine } from "@troupe/actors";
import { integer, number, parseFlags, refuse, text, toggle } from "../flags.ts";
import { Display } from "./display.ts";
import { Monitor, type Plan } from "./monitor.ts";
import { summaryText } from "./report.ts";

const INTERRUPTED_STATUS = 130;

const flags = parseFlags({
  command: "deno task demo",
  about: "Spreads CPU-bound tasks over the cores, and checks every answer.",
}, {
  tasks: integer("How many tasks to run", { default: 1000, min: 0, max: 1_000_000 }),
  rate: number("Tasks a second; 1000000 is flat out", { default: 200, min: 0.01, max: 1e9 }),
  workers: integer("How many workers (default two per core)", {
    default: undefined,
    min: 0,
    max: 256,
  }),
  cores: integer("How many threads", {
    default: Math.min(navigator.hardwareConcurrency, 8),
    min: 1,
    max: 128,
  }),
  seed: integer("The same seed gives the same tasks", { default: 1, min: 0, max: 2 ** 32 - 1 }),
  "fail-rate": number("Chance that a task gets a wrong answer", { default: 0, min: 0, max: 1 }),
  // At 1 no task could ever complete.
  "crash-rate": number("Chance that an attempt crashes its worker", {
    default: 0,
    min: 0,
    max: 0.999,
  }),
  nats: text("Take workers from `deno task demo:worker` through this NATS server", {
    default: undefined,
    label: "URL",
  }),
  json: toggle("End with the summary as one line of JSON"),
  inspect: toggle("Also serve a live page of the engine, until the tasks are done"),
});
if (flags.workers === 0 && flags.nats === undefined) refuse("--workers 0 needs --nats");

const plan: Plan = {
  tasks: flags.tasks,
  rate: flags.rate,
  // While one worker waits for tasks, the other keeps the core busy.
  workers: flags.workers ?? 2 * flags.cores,
  seed: flags.seed,
  failRate: flags["fail-rate"],
  crashRate: flags["crash-rate"],
};

// Listening from the start, so that even an early Ctrl-C ends with a summary.
const ctrlC = Promise.withResolvers<void>();
Deno.addSignalListener("SIGINT", () => ctrlC.resolve());

const display = new Display();
// Each actor class names its own module, so the cores need not import this one.
await using engine = await Engine.start({
  cores: flags.cores,
  modules: [],
  logger: display.logger,
});
if (flags.inspect) {
  const { inspect } = await import("@troupe/actors/inspector");
  console.log(`Inspector on ${(await inspect(engine)).url}`);
}
// A run cannot go on without its state, so a failure of the monitor stops the engine.
const monitor = await engine.spawn(Monitor, { args: [plan], supervise: { maxRestarts: 0 } });
if (flags.nats !== undefined) {
  // Imported here, so that the plain demo does not load the NATS client.
  const { offerScheduler } = await import("./cluster.ts");
  await offerScheduler(engine, flags.nats).catch((error) => {
    console.error("%s", `error: ${error.message}`);
    Deno.exit(1);
  });
}

ctrlC.promise.then(() => {
  Deno.exitCode = INTERRUPTED_STATUS;
  monitor.tell.finish();
});

for await (const progress of monitor.ask.progress()) display.show(progress, await engine.stats());
const summary = await monitor.ask.summary();
display.clear();
console.log("%s", flags.json ? JSON.stringify(summary) : summaryText(summary));
