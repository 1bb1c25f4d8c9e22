import { assert, assertEquals } from "@std/assert";
import { taskSeries } from "../../examples/distributed_computing/task.ts";
import { WORKLOADS } from "../../examples/distributed_computing/workloads.ts";
import { projectPath, runDeno, startDeno } from "../support/process.ts";
import { natsTest, startNats } from "./nats_server.ts";
import { SHORT, startNode } from "./nodes.ts";

const { tasks } = JSON.parse(Deno.readTextFileSync(projectPath("deno.json")));
/** A task's own command line, so that its permissions are tested too. */
const startTask = (name: string, flags: string) =>
  startDeno(`${tasks[name]} ${flags}`.split(" ").slice(1));

natsTest(
  "the demo loses no task and counts none twice, as workers come, die and leave",
  async () => {
    await using nats = await startNats();
    // The first node of a namespace sets its failureTimeout.
    await (await startNode(nats, { namespace: "demo", failureTimeout: 2 * SHORT })).engine.stop();
    const startWorker = () => startTask("demo:worker", `--nats ${nats.url} --cores 1 --workers 1`);
    const working = (worker: ReturnType<typeof startWorker>) =>
      worker.stdout.find((line) => line.startsWith("Working"));
    await using doomed = startWorker();
    const plan = "--tasks 200 --rate 50 --seed 3 --cores 1 --json";
    await using demo = startTask("demo", `--nats ${nats.url} --workers 0 ${plan}`);
    await working(doomed);
    await demo.stdout.find((line) => / [1-9]\d*\/200 done/.test(line));

    // Its scheduler goes on handing it tasks for a while, so some are certain to die with it.
    doomed.child.kill("SIGKILL");
    await using leaver = startWorker();
    await working(leaver);
    leaver.child.kill("SIGINT");
    assertEquals((await leaver.ended).code, 0);
    await using finisher = startWorker();

    assertEquals((await demo.ended).code, 0);
    const summary = JSON.parse(demo.stdout.entries.at(-1)!);
    const checksum = taskSeries({ seed: 3, failRate: 0, crashRate: 0 }).take(200)
      .reduce((sum, task) => sum + WORKLOADS[task.kind].solve(task), 0);
    assertEquals([summary.generated, summary.completed, summary.checksum], [200, 200, checksum]);
    assert(summary.reassigned > 0);
    assertEquals((await finisher.ended).code, 0);
  },
);

Deno.test("only the cluster's entry point brings in a package", async () => {
  const packagesOf = async (file: string) => {
    const { modules } = JSON.parse((await runDeno(["info", "--json", file])).stdout);
    return modules.flatMap(({ kind, specifier }: Record<string, string>) =>
      kind === "npm" ? [specifier] : []
    ).join();
  };
  assertEquals(await packagesOf("mod.ts"), "");
  assert((await packagesOf("core/cluster/mod.ts")).includes("nats"));
  assert(!(await packagesOf("core/cluster/remote/outbound.ts")).includes("nats"));
});
