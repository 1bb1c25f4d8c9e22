// Tiny tasks through Piscina, from the main thread to one worker for each core.

import { Piscina } from "piscina";
import { keepAsking, type Running, timed } from "./program.ts";

export function start(cores: number): Promise<Running> {
  const pool = new Piscina({
    filename: import.meta.resolve("./piscina_task.js"),
    minThreads: cores,
    maxThreads: cores,
    // By default a worker gets its next task only after it has answered, which halves the rate.
    concurrentTasksPerWorker: 1000,
    recordTiming: false,
  });
  return Promise.resolve({
    programs: {
      pool: (job) =>
        timed(job, () => keepAsking(job.count, job.burst, (a) => pool.run({ a, b: 1 }))),
    },
    [Symbol.asyncDispose]: () => pool.destroy(),
  });
}
