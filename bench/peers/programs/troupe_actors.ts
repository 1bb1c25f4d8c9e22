import { Actor, type Ref } from "@troupe/actors";
import { getHeapStatistics } from "node:v8";
import {
  blockNumber,
  Bursts,
  keepAsking,
  type Order,
  orderNumber,
  type Payload,
  weighBlock,
  weighOrder,
} from "./program.ts";

const SPAWNS_IN_FLIGHT = 1000;

export class Sink extends Actor {
  static module = import.meta.url;
  #sum = 0;

  add(a: number, b: number): void {
    this.#sum += a + b;
  }
  order(order: Order): void {
    this.#sum += weighOrder(order);
  }
  block(block: Uint8Array): void {
    this.#sum += weighBlock(block);
  }
  mark(source: Ref<Source>): void {
    source.tell.marked();
  }
  total(): number {
    return this.#sum;
  }
}

export class Source extends Actor<Source> {
  static module = import.meta.url;
  #bursts?: Bursts;
  #sinks = 1;
  #marks = 0;

  send(sink: Ref<Sink>, payload: Payload, count: number, burst: number): Promise<void> {
    return this.#run(count, burst, (from, to) => {
      if (payload === "stream") { for (let i = from; i < to; i++) sink.tell.add(i, 1); }
      else if (payload === "records") {
        for (let i = from; i < to; i++) sink.tell.order(orderNumber(i));
      } else for (let i = from; i < to; i++) sink.tell.block(blockNumber(i));
      sink.tell.mark(this.ctx.self);
    });
  }

  /** No two messages in a row are for the same actor. */
  fanOut(sinks: Ref<Sink>[], count: number, burst: number): Promise<void> {
    this.#sinks = sinks.length;
    return this.#run(count, burst, (from, to) => {
      for (let i = from; i < to; i++) for (const sink of sinks) sink.tell.add(i, 1);
      for (const sink of sinks) sink.tell.mark(this.ctx.self);
    });
  }

  broadcast(sinks: number, count: number, burst: number): Promise<void> {
    this.#sinks = sinks;
    return this.#run(count, burst, (from, to) => {
      for (let i = from; i < to; i++) this.ctx.broadcast(Sink).add(i, 1);
      this.ctx.broadcast(Sink).mark(this.ctx.self);
    });
  }

  marked(): void {
    if (++this.#marks % this.#sinks === 0) this.#bursts!.answered();
  }

  #run(count: number, burst: number, send: (from: number, to: number) => void): Promise<void> {
    this.#bursts = new Bursts(count, burst, send);
    return this.ctx.later(this.#bursts.run());
  }
}

/** Passes a token on, adding its own number. Two of these play ping-pong. */
export class Station extends Actor {
  static module = import.meta.url;
  readonly #number: number;
  #next!: Ref<Station>;
  #finish?: (sum: number) => void;

  constructor(number: number) {
    super();
    this.#number = number;
  }
  link(next: Ref<Station>): void {
    this.#next = next;
  }
  /** The token must make whole laps, to end where it began. */
  play(hops: number): Promise<number> {
    this.pass(hops, 0);
    return this.ctx.later(new Promise((resolve) => this.#finish = resolve));
  }
  pass(left: number, sum: number): void {
    if (left === 0) this.#finish!(sum);
    else this.#next.tell.pass(left - 1, sum + this.#number);
  }
}

export class Adder extends Actor {
  static module = import.meta.url;

  sum(a: number, b: number): number {
    return a + b;
  }
}

export class Asker extends Actor {
  static module = import.meta.url;

  run(adder: Ref<Adder>, count: number, inFlight: number): Promise<number> {
    return keepAsking(count, inFlight, (i) => adder.ask.sum(i, 1));
  }
}

export class Parent extends Actor {
  static module = import.meta.url;

  /** Keeps no `Ref`, as the Erlang program keeps no pid. */
  async spawnIdle(count: number): Promise<void> {
    for (let left = count; left > 0; left -= SPAWNS_IN_FLIGHT) {
      const length = Math.min(left, SPAWNS_IN_FLIGHT);
      await Promise.all(Array.from({ length }, () => this.ctx.spawn(Adder)));
    }
  }
  liveBytes(): number {
    return liveBytes();
  }
  allocatedBytes(): number {
    return allocatedBytes();
  }
}

/** All that this thread has ever put on its heap. */
export function allocatedBytes(): number {
  return Reflect.get(getHeapStatistics(), "total_allocated_bytes");
}

/** This thread's heap and array buffers, after garbage collection. */
export function liveBytes(): number {
  const { gc } = globalThis as { gc?: () => void };
  if (gc === undefined) throw new Error("Cannot weigh the heap: pass --v8-flags=--expose-gc");
  gc();
  const { heapUsed, external } = Deno.memoryUsage();
  return heapUsed + external;
}
