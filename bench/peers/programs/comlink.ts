// The workloads on Comlink, between the main thread and a worker. It has no one-way call, so a
// stream is calls that nobody awaits.

import { expose, wrap } from "comlink";
import {
  blockNumber,
  Bursts,
  type Job,
  keepAsking,
  type Order,
  orderNumber,
  type Running,
  timed,
  weighBlock,
  weighOrder,
} from "./program.ts";

let total = 0;
const service = {
  add: (a: number, b: number) => void (total += a + b),
  order: (order: Order) => void (total += weighOrder(order)),
  block: (block: Uint8Array) => void (total += weighBlock(block)),
  sum: (a: number, b: number) => a + b,
  mark() {},
  takeTotal(): number {
    const taken = total;
    total = 0;
    return taken;
  },
};

export async function start(): Promise<Running> {
  const worker = new Worker(import.meta.url, { type: "module" });
  const remote = wrap<typeof service>(worker);
  await remote.mark();

  async function stream(job: Job, send: (index: number) => unknown): Promise<number> {
    const bursts = new Bursts(job.count, job.burst, (from, to) => {
      for (let i = from; i < to; i++) send(i);
      remote.mark().then(() => bursts.answered());
    });
    await timed(job, () => bursts.run());
    return remote.takeTotal();
  }

  return {
    programs: {
      stream: (job) => stream(job, (i) => remote.add(i, 1)),
      records: (job) => stream(job, (i) => remote.order(orderNumber(i))),
      bytes: (job) => stream(job, (i) => remote.block(blockNumber(i))),
      ask: (job) => timed(job, () => keepAsking(job.count, job.burst, (i) => remote.sum(i, 1))),
    },
    [Symbol.asyncDispose]: () => Promise.resolve(worker.terminate()),
  };
}

if (import.meta.main) expose(service);
