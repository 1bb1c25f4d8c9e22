import { Actor, type Ref } from "@troupe/actors";
import { Workflow } from "@troupe/actors/entities";
import { fail, untilAborted } from "./support.ts";

/** Hears what runs do, and can hold them up. */
export class Log extends Actor {
  static module = import.meta.url;
  readonly #lines: string[] = [];
  #changed = Promise.withResolvers<void>();

  add(line: string) {
    this.#lines.push(line);
    this.#changed.resolve();
    this.#changed = Promise.withResolvers();
  }
  reach(count: number): string[] | Promise<string[]> {
    if (this.#lines.length >= count) return this.#lines;
    return this.ctx.later(this.#changed.promise.then(() => this.reach(count)));
  }
}

/** Has one step, with one attempt, which waits in the way that it is told to, if it is `held`. */
export class Held extends Workflow<string, string> {
  static module = import.meta.url;

  constructor(private readonly log: Ref<Log>, private readonly held: boolean) {
    super();
  }

  protected async run(way: string) {
    // Its result is large enough to be a row.
    await this.workflow.step("first", async () => {
      await this.log.ask.add(`first ${way}`);
      return new Uint8Array(2000);
    });
    try {
      return await this.workflow.step("held", async ({ id, signal }) => {
        this.log.tell.add(id);
        if (!this.held) return id;
        if (way === "signal") await untilAborted(signal);
        if (way === "sleep") await this.ctx.sleep(3_600_000);
        if (way === "ask") await this.log.ask.reach(Infinity);
        return "not held";
      }, { attempts: 1 });
    } catch {
      return "caught";
    }
  }
}

/** Branches whose order only a faithful replay keeps. It gives that order in each of two passes. */
export class Racing extends Workflow<void, number[][]> {
  static module = import.meta.url;

  protected async run() {
    const order: number[] = [];
    await Promise.all([0, 1, 2, 3].map(async (branch) => {
      for (let n = 0; n < 5; n++) {
        const hops = await this.workflow.step("draw", async () => {
          await this.ctx.sleep(this.ctx.random() * 2);
          return Math.floor(this.ctx.random() * 2000);
        });
        for (let hop = 0; hop < hops; hop++) await undefined;
        order.push(branch);
      }
    }));
    const first = await this.workflow.step("note", () => order);
    await this.workflow.waitFor("again");
    return [first, order];
  }
}

/** Is always at work: on quick steps, or on one that returns when it is aborted. */
export class Endless extends Workflow<boolean> {
  static module = import.meta.url;

  protected async run(quick: boolean) {
    while (true) {
      await this.workflow.step("more", async ({ signal }) => {
        if (!quick) await untilAborted(signal).catch(() => {});
      });
    }
  }
}

/** Throws while `hold` has its mailbox, so its failure is stored just as its lease is renewed. */
export class Doomed extends Workflow {
  static module = import.meta.url;
  readonly #held = Promise.withResolvers<void>();

  protected async run() {
    await this.workflow.step("work", () => this.#held.promise);
    throw new Error("doomed");
  }
  async hold() {
    this.#held.resolve();
    await this.ctx.sleep(Math.max(0, this.timeLeft()) + 100);
  }
  timeLeft() {
    return this.entity.alarm! - this.ctx.now();
  }
}

/** Fails in its only step. */
export class Brief extends Workflow {
  static module = import.meta.url;

  protected async run() {
    await this.workflow.step("work", () => fail("no"), { attempts: 1 });
  }
}
