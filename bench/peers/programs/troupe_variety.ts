// A real program has many classes, methods and message shapes, so V8 cannot specialise the engine
// for one. This shows every core such a mix before anything is timed.

import { Actor, type ActorClass, type Engine, type Ref } from "@troupe/actors";

const ROUNDS = 300;

export abstract class Guest extends Actor {
  static module = import.meta.url;
  abstract visit(value: unknown): unknown;
}

export class Mirror extends Guest {
  visit = (value: unknown): unknown => value;
}

export class Diary extends Guest {
  #last: unknown;
  visit(value: unknown): unknown {
    return [this.#last, this.#last = value];
  }
  note(when: Date, ...words: string[]): void {
    this.#last = { when, words };
  }
}

export class Clerk extends Guest {
  async visit(value: unknown): Promise<object> {
    return { filed: await value, by: this.ctx.self };
  }
}

export class Tally extends Guest {
  visits = 0;
  visit(): number {
    return ++this.visits;
  }
  adjust(by: number, times: number, negate: boolean): void {
    this.visits += (negate ? -by : by) * times;
  }
}

export class Critic extends Guest {
  static reentrant = true;
  visit(value: unknown): string {
    return typeof value;
  }
}

export class Host extends Actor<Host> {
  static module = import.meta.url;

  async entertain(): Promise<void> {
    const classes: ActorClass<Guest, []>[] = [Mirror, Diary, Clerk, Tally, Critic];
    const guests: Ref<Guest>[] = [];
    for (let core = 0; core < this.ctx.cores; core++) {
      for (const Class of classes) guests.push(await this.ctx.spawn(Class, { core }));
    }
    for (let round = 0; round < ROUNDS; round++) {
      const values = this.#values(round);
      const pick = (offset: number) => values[(round + offset) % values.length];
      guests.forEach((guest, index) => guest.tell.visit(pick(index + 1)));
      this.ctx.broadcast(Diary).note(new Date(), "round", `${round}`);
      this.ctx.broadcast(Tally).adjust(round / 4, 2, round % 2 === 0);
      await Promise.all(guests.map((guest, index) => guest.ask.visit(pick(index))));
    }
  }

  #values(n: number): unknown[] {
    return [
      n,
      n / 3,
      `text ${n}`,
      `é ${n} ✓`,
      null,
      [n, "two", [true]],
      { x: n, y: -n },
      { name: "Ada", tags: ["a", "b"], address: { city: "London" } },
      { kind: "reply", to: this.ctx.self },
      { ok: false, code: n, detail: undefined },
      { at: n / 7, level: "info", text: "started", pid: 1 },
      new Uint8Array(n),
      new Map([[n, BigInt(n)]]),
    ];
  }
}

export async function showVariety(engine: Engine): Promise<void> {
  await Promise.all(Array.from({ length: engine.cores }, async (_, core) => {
    const host = await engine.spawn(Host, { core });
    await host.ask.entertain();
    await host.stop();
  }));
}
