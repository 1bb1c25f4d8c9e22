// Big: each actor pings one at random and waits for its pong, answering others' pings meanwhile.

import { Actor, type Ref } from "@troupe/actors";
import { addUp } from "../program.ts";
import { BIG_ACTORS, Random } from "../savina.ts";
import { deal } from "./master.ts";

export class Big extends Actor {
  static module = import.meta.url;

  async run(pings: number): Promise<number> {
    const { ctx } = this;
    const all = await deal(ctx, BIG_ACTORS, (core, id) => ctx.spawn(Pinger, { core, args: [id] }));
    await Promise.all(all.map((pinger) => pinger.ask.introduce(all)));
    return addUp(await Promise.all(all.map((pinger) => pinger.ask.play(pings))));
  }
}

export class Pinger extends Actor {
  static module = import.meta.url;
  readonly #id: number;
  readonly #random: Random;
  readonly #done = Promise.withResolvers<number>();
  #neighbours: Ref<Pinger>[] = [];
  #left = 0;
  #sum = 0;

  constructor(id: number) {
    super();
    this.#id = id;
    this.#random = new Random(id);
  }
  introduce(neighbours: Ref<Pinger>[]): void {
    this.#neighbours = neighbours;
  }
  /** Gives the sum of the ids that answered. */
  play(pings: number): Promise<number> {
    this.#left = pings;
    this.#pingNext();
    return this.ctx.later(this.#done.promise);
  }
  ping(from: number): void {
    this.#neighbours[from].tell.pong(this.#id);
  }
  pong(from: number): void {
    this.#sum += from;
    if (--this.#left === 0) this.#done.resolve(this.#sum);
    else this.#pingNext();
  }

  #pingNext(): void {
    this.#neighbours[this.#random.below(BIG_ACTORS)].tell.ping(this.#id);
  }
}
