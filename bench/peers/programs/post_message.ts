// The workloads on plain postMessage, one call for each message. Across cores the two ends are the
// main thread and a worker; on one core they are the ends of a MessageChannel.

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

type Request =
  | { type: "add"; a: number; b: number }
  | { type: "order"; order: Order }
  | { type: "block"; block: Uint8Array }
  | { type: "pass"; left: number; sum: number }
  | { type: "sum"; id: number; a: number; b: number }
  | { type: "mark" }
  | { type: "total" };

interface Port {
  postMessage(message: unknown): void;
  onmessage: ((event: MessageEvent) => unknown) | null;
}

function answerOn(port: Port): void {
  let total = 0;
  port.onmessage = ({ data }: MessageEvent<Request>) => {
    switch (data.type) {
      case "add":
        return total += data.a + data.b;
      case "order":
        return total += weighOrder(data.order);
      case "block":
        return total += weighBlock(data.block);
      case "pass":
        return port.postMessage({ left: data.left - 1, sum: data.sum + 1 });
      case "sum":
        return port.postMessage({ id: data.id, sum: data.a + data.b });
      case "mark":
        return port.postMessage(null);
      case "total":
        port.postMessage(total);
        total = 0;
    }
  };
}

function takeTotal(port: Port): Promise<number> {
  port.postMessage({ type: "total" });
  return new Promise((resolve) => port.onmessage = ({ data }) => resolve(data));
}

async function stream(port: Port, job: Job, make: (index: number) => Request): Promise<number> {
  const bursts = new Bursts(job.count, job.burst, (from, to) => {
    for (let i = from; i < to; i++) port.postMessage(make(i));
    port.postMessage({ type: "mark" });
  });
  port.onmessage = () => bursts.answered();
  await timed(job, () => bursts.run());
  return takeTotal(port);
}

function pingPong(port: Port, hops: number): Promise<number> {
  return new Promise((resolve) => {
    const pass = (left: number, sum: number) =>
      left === 0 ? resolve(sum) : port.postMessage({ type: "pass", left: left - 1, sum });
    port.onmessage = ({ data }) => pass(data.left, data.sum);
    pass(hops, 0);
  });
}

function ask(port: Port, { count, burst }: Job): Promise<number> {
  const waiting = new Map<number, (sum: number) => void>();
  port.onmessage = ({ data }) => {
    waiting.get(data.id)!(data.sum);
    waiting.delete(data.id);
  };
  return keepAsking(count, burst, (id) => {
    port.postMessage({ type: "sum", id, a: id, b: 1 });
    return new Promise((resolve) => waiting.set(id, resolve));
  });
}

function open(cores: number): { port: Port; close(): void } {
  if (cores > 1) {
    const worker = new Worker(import.meta.url, { type: "module" });
    return { port: worker, close: () => worker.terminate() };
  }
  const { port1, port2 } = new MessageChannel();
  answerOn(port2);
  return { port: port1, close: () => [port1, port2].forEach((port) => port.close()) };
}

export async function start(cores: number): Promise<Running> {
  const { port, close } = open(cores);
  await takeTotal(port);
  return {
    programs: {
      stream: (job) => stream(port, job, (i) => ({ type: "add", a: i, b: 1 })),
      records: (job) => stream(port, job, (i) => ({ type: "order", order: orderNumber(i) })),
      bytes: (job) => stream(port, job, (i) => ({ type: "block", block: blockNumber(i) })),
      pingPong: (job) => timed(job, () => pingPong(port, job.count)),
      ask: (job) => timed(job, () => ask(port, job)),
    },
    [Symbol.asyncDispose]: () => Promise.resolve(close()),
  };
}

if (import.meta.main) answerOn(self as unknown as Port);
