import { Entity } from "@troupe/actors/entities";

/** The places in a `Reporter`'s shared words. */
export const [BEGUN, INTERRUPTED, RUNS] = [0, 1, 2];

/** Reports in shared memory, which a blocked main thread can wait on. */
export class Reporter extends Entity {
  static module = import.meta.url;

  constructor(readonly words: Int32Array) {
    super();
  }

  async work() {
    this.#count(BEGUN);
    await new Promise((resolve) => this.ctx.signal.addEventListener("abort", resolve));
    this.#count(INTERRUPTED);
  }
  run() {
    this.#count(RUNS);
    return this.ctx.core;
  }
  #count(at: number) {
    Atomics.add(this.words, at, 1);
    Atomics.notify(this.words, at);
  }
}

export class ReentrantReporter extends Reporter {
  static reentrant = true;
}

export class Giver extends Entity {
  static module = import.meta.url;

  #reads = 0;

  /** Its result takes 20 ms to read, and says how often such a result has been read. */
  costly() {
    const get = () => {
      for (const end = performance.now() + 20; performance.now() < end;);
      return ++this.#reads;
    };
    return Object.defineProperty({ reads: 0 }, "reads", { get });
  }
  text(length: number) {
    return "x".repeat(length);
  }
  async response() {
    await this.ctx.sleep(1);
    return new Response("body");
  }
  async *items() {
    yield 1;
    yield { blob: new Blob(["a"]) };
  }
  fine() {
    return { self: this.entity.self, at: new Date(0), text: "x".repeat(500_000) };
  }
  async slowly(ms: number) {
    this.ctx.log.info("begun");
    await this.ctx.later(this.ctx.sleep(ms));
    return "done";
  }
}

export class TransactionalGiver extends Giver {
  static transactional = true;

  override text(length: number) {
    void this.entity.save(length);
    return super.text(length);
  }
}
