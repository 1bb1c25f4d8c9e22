import { assert, assertEquals, assertMatch, assertNotEquals } from "@std/assert";
import { liveTable } from "../../examples/distributed_computing/report.ts";
import { taskSeries } from "../../examples/distributed_computing/task.ts";
import { WORKLOADS } from "../../examples/distributed_computing/workloads.ts";
import { projectPath, runDeno, startDeno } from "../support/process.ts";

/** The task's own command line, so that its permissions are tested too. */
const DEMO: string[] = JSON.parse(Deno.readTextFileSync(projectPath("deno.json")))
  .tasks.demo.split(" ").slice(1);

const demo = (flags: string) => runDeno([...DEMO, ...flags.split(" ")]);

/** On a busy machine the engine may rightly warn that a core is blocked. */
function assertQuiet(stderr: string[]) {
  assertEquals(stderr.filter((line) => line !== "" && !line.includes("has been blocked")), []);
}

async function summaryOf(flags: string) {
  const { code, stdout, stderr } = await demo(`--json --rate 1000000 ${flags}`);
  assertQuiet(stderr.split("\n"));
  assertEquals(code, 0);
  return JSON.parse(stdout.trimEnd().split("\n").at(-1)!);
}

function tasksOf(count: number, recipe = {}) {
  return taskSeries({ seed: 1, failRate: 0, crashRate: 0, ...recipe }).take(count).toArray();
}

function countsOf({ generated, completed, failed, cancelled }: Record<string, number>) {
  return [generated, completed, failed, cancelled];
}

Deno.test("every task completes once, with the same answers on any number of cores", async () => {
  const checksum = tasksOf(40, { seed: 7 })
    .reduce((sum, task) => sum + WORKLOADS[task.kind].solve(task), 0);
  for (const placement of ["--cores 1 --workers 1", "--cores 3 --workers 20"]) {
    const summary = await summaryOf(`--tasks 40 --seed 7 ${placement}`);
    assertEquals(countsOf(summary), [40, 40, 0, 0]);
    assertEquals([summary.checksum, summary.successRate, summary.crashes], [checksum, 1, 0]);
    assert(0 < summary.meanMs && summary.meanMs <= summary.p99Ms);
    assert(summary.p99Ms <= summary.elapsedMs);
  }
});

Deno.test("tasks come at the set rate, and a pipe gets plain lines", async () => {
  const { code, stdout } = await demo("--tasks 11 --rate 20 --cores 2");
  assertEquals(code, 0);
  assertMatch(stdout, /^[\d.]+ s {2}\d+\/11 done, 0 failed/);
  assertMatch(stdout, /^[ -~\n]+$/);
  const [, seconds] = stdout.match(/11 generated in ([\d.]+) s: 11 completed, 0 failed/)!;
  assert(Number(seconds) >= 0.5, stdout);
});

Deno.test("a run of no tasks ends by itself", async () => {
  const summary = await summaryOf("--tasks 0 --cores 1");
  assertEquals([...countsOf(summary), summary.successRate], [0, 0, 0, 0, null]);
});

Deno.test("every wrong answer is caught", async () => {
  assertEquals(countsOf(await summaryOf("--tasks 30 --cores 2 --fail-rate 1")), [30, 0, 30, 0]);
});

Deno.test("every task is counted once, however often workers crash", async () => {
  for (const [count, crashRate, failRate] of [[80, 0.05, 0.2], [10, 0.99, 0]]) {
    const tasks = tasksOf(count, { crashRate, failRate });
    const crashes = tasks.reduce((sum, task) => sum + task.crashes, 0);
    const failed = tasks.filter((task) => task.spoiled).length;
    const summary = await summaryOf(
      `--tasks ${count} --cores 2 --crash-rate ${crashRate} --fail-rate ${failRate}`,
    );
    assert(crashes > 0);
    assertEquals(countsOf(summary), [count, count - failed, failed, 0]);
    assertEquals([summary.crashes, summary.reassigned], [crashes, crashes]);
  }
});

Deno.test({
  name: "Ctrl-C ends with a summary that accounts for every task",
  ignore: Deno.build.os === "windows",
  async fn() {
    const flags = "--json --tasks 1000000 --rate 5000 --cores 2 --crash-rate 0.3 --fail-rate 0.3";
    await using running = startDeno([...DEMO, ...flags.split(" ")]);
    await running.stdout.find((line) => / [1-9]\d+\/1000000 done/.test(line));
    running.child.kill("SIGINT");
    assertEquals((await running.ended).code, 130);
    assertQuiet(running.stderr.entries);
    const summary = JSON.parse(running.stdout.entries.at(-1)!);
    const [generated, completed, failed, cancelled] = countsOf(summary);
    assert(completed > 0 && failed > 0 && cancelled > 0 && generated < 1_000_000);
    assertEquals(completed + failed + cancelled, generated);
  },
});

Deno.test("a bad flag gets one clear line and status 2", async () => {
  const cases = {
    "--tasks -1": '--tasks is "-1", but must be a whole number from 0 to 1000000',
    "--cores 1.5": '--cores is "1.5", but must be a whole number from 1 to 128',
    "--workers 0": "--workers 0 needs --nats",
    "--rate fast": '--rate is "fast", but must be a number from 0.01 to 1000000000',
    "--crash-rate 1": '--crash-rate is "1", but must be a number from 0 to 0.999',
    "--seed --json": "--seed needs a value",
    "--json=no": "--json takes no value",
    "--task 5": 'unknown flag "--task"',
    "five\n%s": 'unexpected argument "five\\n%s"',
  };
  for (const [flags, problem] of Object.entries(cases)) {
    const stderr = `error: ${problem} (see --help)\n`;
    assertEquals(await demo(flags), { code: 2, stdout: "", stderr });
  }
});

Deno.test("--help lists every flag", async () => {
  const { code, stdout } = await demo("--help");
  assertEquals(code, 0);
  assertEquals(
    stdout.match(/(?<=^ {2}--)\S+/gm)?.join(" "),
    "tasks rate workers cores seed fail-rate crash-rate nats json inspect help",
  );
});

Deno.test("the seed decides the work, and the fault rates only the faults", () => {
  const work = (recipe: object) =>
    tasksOf(50, recipe).map(({ kind, priority, size, seed }) => [kind, priority, size, seed]);
  assertEquals(work({ failRate: 0.5, crashRate: 0.5 }), work({}));
  assertNotEquals(work({ seed: 2 }), work({}));

  const tasks = tasksOf(20_000, { failRate: 0.25, crashRate: 0.5 });
  const crashes = tasks.reduce((sum, task) => sum + task.crashes, 0);
  assertEquals((crashes / (crashes + tasks.length)).toFixed(1), "0.5");
  assertEquals(Math.round(tasks.filter((task) => task.spoiled).length / 1000), 5);
});

Deno.test("each kind's check takes the right answer and refuses its neighbour", () => {
  assertEquals(WORKLOADS.primes.solve({ size: 10_000, seed: 0 }), 1229);
  for (const task of tasksOf(20)) {
    const { solve, check } = WORKLOADS[task.kind];
    const answer = solve(task);
    assertEquals([check(task, answer), check(task, answer - 1)], [true, false], task.kind);
  }
});

Deno.test("the live table fits any window, and says what it leaves out", () => {
  const table = (workers: number, cores: number, columns: number, rows: number) => {
    const worker = { core: -1, utilisation: 0.5, inHand: 1, answered: 9, crashes: 0 };
    const core = { responsive: true, actors: 3, handled: 4321, waiting: 0, utilisation: 1 };
    return liveTable({
      ...{ tasks: 9, elapsedMs: 0, completed: 0, failed: 0, unfinished: 0, reassigned: 0 },
      workers: Array.from(
        { length: workers },
        (_, number) => ({ number, state: "idle", ...worker }),
      ),
    }, {
      cores: Array.from(
        { length: cores },
        (_, index) => ({ core: index, deadLetters: 0, restarts: 0, connections: 0, ...core }),
      ),
      longestMailboxes: [],
    }, { columns, rows });
  };
  for (const [workers, cores] of [[0, 1], [4, 2], [256, 2], [2, 128], [256, 128]]) {
    for (const columns of [1, 20, 40, 80]) {
      for (let rows = 1; rows <= 30; rows++) {
        const lines = table(workers, cores, columns, rows);
        assert(lines.length <= rows && lines.every((line) => line.length <= columns), `${lines}`);
      }
    }
  }
  assertMatch(table(256, 2, 80, 23).join("\n"), /50% +idle +remote.*241 more.*100%.*4321/s);
});
