// The demo's tasks on bare workers that draw from a shared counter: what the machine allows.
// Takes the numbers of workers and of tasks, and prints a line like the demo's summary.

import { taskSeries } from "../../examples/distributed_computing/task.ts";
import { WORKLOADS } from "../../examples/distributed_computing/workloads.ts";
import { addUp } from "../peers/programs/program.ts";

const [threads, count] = Deno.args.map(Number);

function work(drawn: Int32Array): number[] {
  const tasks = taskSeries({ seed: 1, failRate: 0, crashRate: 0 }).take(count).toArray();
  const answers = [];
  for (let task; (task = tasks[Atomics.add(drawn, 0, 1)]) !== undefined;) {
    const answer = WORKLOADS[task.kind].solve(task);
    if (WORKLOADS[task.kind].check(task, answer)) answers.push(answer);
  }
  return answers;
}

if ("WorkerGlobalScope" in globalThis) {
  const scope = self as unknown as Worker;
  scope.onmessage = ({ data }) => scope.postMessage(work(data));
  scope.postMessage([]);
} else {
  const workers = Array.from(
    { length: threads },
    () => new Worker(import.meta.url, { type: "module" }),
  );
  const hearAll = () =>
    Promise.all(
      workers.map((worker) =>
        new Promise<number[]>((resolve) => worker.onmessage = ({ data }) => resolve(data))
      ),
    );
  await hearAll();
  const drawn = new Int32Array(new SharedArrayBuffer(4));
  const start = performance.now();
  for (const worker of workers) worker.postMessage(drawn);
  const answers = (await hearAll()).flat();
  const elapsedMs = performance.now() - start;
  console.log(JSON.stringify({ completed: answers.length, checksum: addUp(answers), elapsedMs }));
  for (const worker of workers) worker.terminate();
}
