// The limit for JavaScript: a ring in shared memory each way, holding a method number and two
// numbers per message. Its readers spin. It has no actors, codec, timers, parking or failures.

import { Bursts, type Job, type Running, timed } from "./program.ts";

/** More than are ever in flight, so a writer need not check for room. */
const SLOTS = 8192;
const HEADER = 128;
const METHODS = ["add", "pass", "mark", "end"] as const;
const [ADD, PASS, MARK, END] = METHODS.keys();

type Receiver = Partial<Record<typeof METHODS[number], (a: number, b: number) => unknown>>;

/** One end of a ring, for writing or for reading. */
class Ring {
  readonly #published: Int32Array;
  readonly #slots: Float64Array;
  #position = 0;

  constructor(memory: SharedArrayBuffer) {
    this.#published = new Int32Array(memory, 0, 1);
    this.#slots = new Float64Array(memory, HEADER);
  }

  write(method: number, a: number, b: number): void {
    const at = this.#advance();
    this.#slots[at] = method;
    this.#slots[at + 1] = a;
    this.#slots[at + 2] = b;
  }

  /** Writes, and publishes all that has been written. */
  post(method: number, a = 0, b = 0): void {
    this.write(method, a, b);
    Atomics.store(this.#published, 0, this.#position);
  }

  /** Calls `receiver` by name for each message up to "end", and gives the number that this holds. */
  readAll(receiver: Receiver): number {
    const slots = this.#slots;
    while (true) {
      for (const end = Atomics.load(this.#published, 0); this.#position !== end;) {
        const at = this.#advance();
        if (slots[at] === END) return slots[at + 1];
        receiver[METHODS[slots[at]]]!(slots[at + 1], slots[at + 2]);
      }
    }
  }

  #advance(): number {
    const slot = this.#position;
    this.#position = (slot + 1) & (SLOTS - 1);
    return slot * 3;
  }
}

function answer(input: Ring, output: Ring, count: number): void {
  const state = { total: 0, left: count };
  input.readAll({
    add(a, b) {
      state.total += a + b;
      state.left--;
    },
    mark: () => state.left > 0 ? output.post(MARK) : output.post(END, state.total),
    pass: (left, sum) =>
      left > 1 ? output.post(PASS, left - 1, sum + 1) : output.post(END, sum + 1),
  });
}

export async function start(): Promise<Running> {
  const worker = new Worker(import.meta.url, { type: "module" });

  async function run(job: Job, work: (input: Ring, output: Ring) => number): Promise<number> {
    const memory = [0, 1].map(() => new SharedArrayBuffer(HEADER + SLOTS * 24));
    const [output, input] = memory.map((buffer) => new Ring(buffer));
    worker.postMessage({ memory, count: job.count });
    await new Promise((resolve) => worker.onmessage = resolve);
    const result = await timed(job, () => Promise.resolve(work(input, output)));
    output.post(END);
    return result;
  }

  await new Promise((resolve) => worker.onmessage = resolve);
  return {
    programs: {
      stream: (job) =>
        run(job, (input, output) => {
          const bursts = new Bursts(job.count, job.burst, (from, to) => {
            for (let i = from; i < to; i++) output.write(ADD, i, 1);
            output.post(MARK);
          });
          bursts.run();
          return input.readAll({ mark: () => bursts.answered() });
        }),
      pingPong: (job) =>
        run(job, (input, output) => {
          output.post(PASS, job.count - 1, 0);
          return input.readAll({ pass: (left, sum) => output.post(PASS, left - 1, sum) });
        }),
    },
    [Symbol.asyncDispose]: () => Promise.resolve(worker.terminate()),
  };
}

if (import.meta.main) {
  const scope = self as unknown as Worker;
  scope.onmessage = ({ data: { memory, count } }) => {
    scope.postMessage("spinning");
    answer(new Ring(memory[0]), new Ring(memory[1]), count);
  };
  scope.postMessage("started");
}
