// Ordinary messages on Troupe: wider and nested values, `async` handlers, pacing and brief actors.
// The sender is on the first core and the receiver on the last.

// deno-lint-ignore-file require-await -- These rows measure `async` handlers that never wait.

import { Actor, type Engine, type Ref } from "@troupe/actors";
import {
  idNumber,
  type Member,
  type OrdinaryProgram,
  pageNumber,
  type Profile,
  profileNumber,
  type Purchase,
  purchaseNumber,
  weighPage,
  weighProfile,
  weighPurchase,
} from "./ordinary.ts";
import { Bursts, coreOfBranch, type Job, type Program, timed } from "./program.ts";

export class Ledger extends Actor {
  static module = import.meta.url;
  #sum = 0;

  five(a: number, b: number, c: number, d: number, e: number): void {
    this.#sum += a + b + c + d * e;
  }
  purchase(id: string, purchase: Purchase): void {
    this.#sum += id.length + weighPurchase(purchase);
  }
  page(page: Member[]): void {
    this.#sum += weighPage(page);
  }
  add(a: number, b: number): void {
    this.#sum += a + b;
  }
  async addAsync(a: number, b: number): Promise<void> {
    this.#sum += a + b;
  }
  async profile(id: number): Promise<Profile> {
    return profileNumber(id);
  }
  mark(feeder: Ref<Streamer>): void {
    feeder.tell.marked();
  }
  total(): number {
    return this.#sum;
  }
}

export class Gauge extends Actor {
  static module = import.meta.url;
  #sum = 0;

  record(time: number, value: number): void {
    this.#sum += time + 2 * value;
  }
  mark(feeder: Ref<Streamer>): void {
    feeder.tell.marked();
  }
  total(): number {
    return this.#sum;
  }
}

export class PeakGauge extends Gauge {
  peak = 0;

  override record(time: number, value: number): void {
    this.peak = Math.max(this.peak, value);
    super.record(time, value);
  }
}

export abstract class Streamer extends Actor<Streamer> {
  static module = import.meta.url;
  #bursts?: Bursts;

  marked(): void {
    this.#bursts!.answered();
  }

  protected stream(
    receiver: Ref<Pick<Ledger, "mark" | "total">>,
    count: number,
    burst: number,
    send: (from: number, to: number) => void,
  ): Promise<number> {
    this.#bursts = new Bursts(count, burst, (from, to) => {
      send(from, to);
      receiver.tell.mark(this.ctx.self);
    });
    return this.ctx.later(this.#bursts.run().then(() => receiver.ask.total()));
  }
}

/** Each method feeds a receiver `count` messages, and gives the sum that they came to. */
export class Feeder extends Streamer {
  numbers(ledger: Ref<Ledger>, count: number, burst: number): Promise<number> {
    return this.stream(ledger, count, burst, (from, to) => {
      for (let i = from; i < to; i++) ledger.tell.five(i, 1, -2, i + 0.5, 2);
    });
  }
  purchases(ledger: Ref<Ledger>, count: number, burst: number): Promise<number> {
    return this.stream(ledger, count, burst, (from, to) => {
      for (let i = from; i < to; i++) ledger.tell.purchase(idNumber(i), purchaseNumber(i));
    });
  }
  pages(ledger: Ref<Ledger>, count: number, burst: number): Promise<number> {
    return this.stream(ledger, count, burst, (from, to) => {
      for (let i = from; i < to; i++) ledger.tell.page(pageNumber(i));
    });
  }
  pairs(ledger: Ref<Ledger>, count: number, burst: number): Promise<number> {
    return this.stream(ledger, count, burst, (from, to) => {
      for (let i = from; i < to; i++) ledger.tell.addAsync(i, 1);
    });
  }
  readings(gauge: Ref<Gauge>, count: number, burst: number): Promise<number> {
    return this.stream(gauge, count, burst, (from, to) => {
      for (let i = from; i < to; i++) gauge.tell.record(i, i + 0.5);
    });
  }
  async paced(ledger: Ref<Ledger>, count: number, _burst: number): Promise<number> {
    for (let i = 0; i < count; i++) {
      await ledger.ready();
      ledger.tell.add(i, 1);
    }
    return await ledger.ask.total();
  }
  async profiles(ledger: Ref<Ledger>, count: number, inFlight: number): Promise<number> {
    let asked = 0;
    let sum = 0;
    await Promise.all(Array.from({ length: inFlight }, async () => {
      while (asked < count) {
        const profile = await ledger.ask.profile(asked++);
        sum += weighProfile(profile);
      }
    }));
    return sum;
  }
}

/** Answers one ask, by asking two children of its own, and stops. */
export class Call extends Actor {
  static module = import.meta.url;

  async fibonacci(n: number): Promise<number> {
    const result = n <= 2 ? 1 : await this.#split(n);
    this.ctx.stop();
    return result;
  }

  async #split(n: number): Promise<number> {
    const [a, b] = await Promise.all([
      this.#delegate(n - 1, this.ctx.core),
      this.#delegate(n - 2, coreOfBranch(this.ctx, n)),
    ]);
    return a + b;
  }
  async #delegate(n: number, core: number): Promise<number> {
    const child = await this.ctx.spawn(Call, { core });
    return await child.ask.fibonacci(n);
  }
}

export function ordinaryPrograms(engine: Engine): Record<OrdinaryProgram, Program> {
  return {
    "ordinary-numbers": (job) => feedLedger(engine, "numbers", job),
    "ordinary-nested": (job) => feedLedger(engine, "purchases", job),
    "ordinary-rows": (job) => feedLedger(engine, "pages", job),
    "ordinary-async": (job) => feedLedger(engine, "pairs", job),
    "ordinary-ready": (job) => feedLedger(engine, "paced", job),
    "ordinary-ask": (job) => feedLedger(engine, "profiles", job),
    "ordinary-fibonacci": (job) => fibonacci(engine, job),
    "ordinary-subclass": (job) => feedGauge(engine, job),
  };
}

type Feed = "numbers" | "purchases" | "pages" | "pairs" | "paced" | "profiles";

async function feedLedger(engine: Engine, feed: Feed, job: Job): Promise<number> {
  const feeder = await engine.spawn(Feeder, { core: 0 });
  const ledger = await engine.spawn(Ledger, { core: engine.cores - 1 });
  const sum = await timed(job, () => feeder.ask[feed](ledger, job.count, job.burst));
  await Promise.all([feeder.stop(), ledger.stop()]);
  return sum;
}

/** The subclass first takes a burst from the same call site, and outlives the timed part. */
async function feedGauge(engine: Engine, job: Job): Promise<number> {
  const core = engine.cores - 1;
  const feeder = await engine.spawn(Feeder, { core: 0 });
  const gauge = await engine.spawn(Gauge, { core });
  const peakGauge = await engine.spawn(PeakGauge, { core });
  await feeder.ask.readings(peakGauge, job.burst, job.burst);
  const sum = await timed(job, () => feeder.ask.readings(gauge, job.count, job.burst));
  await Promise.all([feeder.stop(), gauge.stop(), peakGauge.stop()]);
  return sum;
}

function fibonacci(engine: Engine, job: Job): Promise<number> {
  return timed(job, async () => {
    const root = await engine.spawn(Call, { core: 0 });
    const result = await root.ask.fibonacci(job.count);
    await root.stop();
    return result;
  });
}
