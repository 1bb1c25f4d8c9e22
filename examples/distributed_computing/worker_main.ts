/**
 * Workers for a demo that runs in another process, or on another machine. Start and stop any
 * number of these, at any time:
 *
 * ```sh
 * nats-server -js
 * deno task demo --nats 127.0.0.1:4222 --workers 0
 * deno task demo:worker --nats 127.0.0.1:4222
 * ```
 *
 * @module
 */
import { Engine } from "@troupe/actors";
import { integer, parseFlags, refuse, text } from "../flags.ts";
import { findScheduler } from "./cluster.ts";
import { Display } from "./display.ts";
import { ALWAYS_RESTART, TaskWorker } from "./worker.ts";

const flags = parseFlags({
  command: "deno task demo:worker",
  about: "Works for the demo that coordinates through the same NATS server, until that ends.",
}, {
  nats: text("The NATS server", { default: undefined, label: "URL" }),
  workers: integer("How many workers (default two per core)", {
    default: undefined,
    min: 1,
    max: 256,
  }),
  cores: integer("How many threads", {
    default: Math.min(navigator.hardwareConcurrency, 8),
    min: 1,
    max: 128,
  }),
});
const servers = flags.nats ?? refuse("--nats is needed");
const workers = flags.workers ?? 2 * flags.cores;

await using engine = await Engine.start({
  cores: flags.cores,
  modules: [],
  logger: new Display().logger,
});
console.log("Waiting for a coordinator");
const scheduler = await findScheduler(engine, servers).catch((error) => {
  console.error("%s", `error: ${error.message}`);
  Deno.exit(1);
});
for (let worker = 0; worker < workers; worker++) {
  await engine.spawn(TaskWorker, { args: [scheduler], supervise: ALWAYS_RESTART });
}
// Leaving in order gives the tasks in hand back at once, where a kill leaves them to time out.
Deno.addSignalListener("SIGINT", () => void engine.stop());
console.log(`Working, with ${workers} worker${workers === 1 ? "" : "s"}`);
// Each worker stops when the scheduler is gone.
await engine.join();
console.log("Done");
