// What the JavaScript peers have in common: the shape of a program, the messages, and flow control.

import type { EverydayProgram } from "./everyday.ts";
import type { OrdinaryProgram } from "./ordinary.ts";
import type { SavinaProgram } from "./savina.ts";

const BURSTS_IN_FLIGHT = 4;
/** How many actors send to one. */
export const SENDERS = 100;
/** How many actors one sends to in turn. */
export const RECEIVERS = 10;
/** How many actors are in the token ring, and hear a broadcast. */
export const CROWD = 1000;
export const BLOCK_SIZE = 65_536;
const LARGEST_LOCAL_BRANCH = 12;

export type Payload = "stream" | "records" | "bytes";
export type ProgramName =
  | Payload
  | "pingPong"
  | "ask"
  | "ring"
  | "fanIn"
  | "fanOut"
  | "broadcast"
  | "pool"
  | "spawn"
  | OrdinaryProgram
  | EverydayProgram
  | SavinaProgram;

/** Marks off the part that is timed. The context of `Deno.bench` is one. */
export interface Stopwatch {
  start(): void;
  end(): void;
}

export interface Job {
  /** Messages to deliver, asks to have answered, actors to spawn, or the size of a problem. */
  readonly count: number;
  /** Messages in a burst, or asks in flight. */
  readonly burst: number;
  readonly stopwatch: Stopwatch;
}

/** Gives a result for the caller to check. `spawn` adds the bytes of heap that it took. */
export type Program = (job: Job) => Promise<number | [result: number, heapBytes: number]>;

/** A peer that is running. Each module of programs exports `start(cores)`, which gives one. */
export interface Running extends AsyncDisposable {
  readonly programs: Partial<Record<ProgramName, Program>>;
  /** The bytes of heap that its threads have allocated so far, if it can tell. */
  allocated?(): Promise<number>;
}

export async function timed<T>({ stopwatch }: Job, work: () => Promise<T>): Promise<T> {
  stopwatch.start();
  const result = await work();
  stopwatch.end();
  return result;
}

export interface Order {
  id: number;
  user: string;
  side: string;
  price: number;
  quantity: number;
}

const USERS = Array.from({ length: 1000 }, (_, index) => `user-${1000 + index}`);
const BLOCK = new Uint8Array(BLOCK_SIZE).fill(1);

export function orderNumber(id: number): Order {
  return {
    id,
    user: USERS[id % 1000],
    side: id % 2 ? "sell" : "buy",
    price: id + 0.5,
    quantity: 2,
  };
}

export function weighOrder({ id, user, side, price, quantity }: Order): number {
  return id + user.length + side.length + price * quantity;
}

/** The array is reused, so sending has to copy it. */
export function blockNumber(id: number): Uint8Array {
  BLOCK[0] = id % 8;
  return BLOCK;
}

export function weighBlock(block: Uint8Array): number {
  return block[0] + block[BLOCK_SIZE - 1] + block.length;
}

export const addUp = (numbers: number[]): number => numbers.reduce((sum, n) => sum + n, 0);

/**
 * Where a Fibonacci actor puts its second child. A child stays on its parent's core unless told
 * otherwise, so large branches are sent to the next core, to share out the work.
 */
export function coreOfBranch({ core, cores }: { core: number; cores: number }, n: number): number {
  return n > LARGEST_LOCAL_BRANCH ? (core + 1) % cores : core;
}

/** Keeps four bursts in flight. `send` sends one, and then a mark that the receiver answers. */
export class Bursts {
  readonly #done = Promise.withResolvers<void>();
  readonly #count: number;
  readonly #size: number;
  readonly #send: (from: number, to: number) => void;
  #sent = 0;
  #inFlight = 0;

  constructor(count: number, size: number, send: (from: number, to: number) => void) {
    this.#count = count;
    this.#size = size;
    this.#send = send;
  }

  /** Resolves when the last burst has been answered. */
  run(): Promise<void> {
    this.#refill();
    return this.#done.promise;
  }

  answered(): void {
    this.#inFlight--;
    this.#refill();
  }

  #refill(): void {
    for (; this.#sent < this.#count && this.#inFlight < BURSTS_IN_FLIGHT; this.#inFlight++) {
      this.#send(this.#sent, this.#sent += this.#size);
    }
    if (this.#inFlight === 0) this.#done.resolve();
  }
}

/** Asks `count` times, with `inFlight` always waiting, and adds up the answers. */
export async function keepAsking(
  count: number,
  inFlight: number,
  ask: (index: number) => Promise<number>,
): Promise<number> {
  let asked = 0;
  const lanes = Array.from({ length: inFlight }, async () => {
    let sum = 0;
    while (asked < count) sum += await ask(asked++);
    return sum;
  });
  return addUp(await Promise.all(lanes));
}
