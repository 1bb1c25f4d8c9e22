// Fork-join, throughput and creation: a little arithmetic for each message.

import { Actor } from "@troupe/actors";
import { addUp } from "../program.ts";
import { THROUGHPUT_WORKERS } from "../savina.ts";
import { deal } from "./master.ts";

const ANGLE = 37.2;

function compute(angle: number): number {
  const sine = Math.sin(angle);
  return sine * sine > 0 ? 1 : 0;
}

export class Throughput extends Actor {
  static module = import.meta.url;

  async run(messages: number): Promise<number> {
    const { ctx } = this;
    const workers = await deal(ctx, THROUGHPUT_WORKERS, (core) => ctx.spawn(Cruncher, { core }));
    for (let i = 0; i < messages; i++) for (const worker of workers) worker.tell.work(ANGLE);
    return addUp(await Promise.all(workers.map((worker) => worker.ask.total())));
  }
}

export class Cruncher extends Actor {
  static module = import.meta.url;
  #done = 0;

  work(angle: number): void {
    this.#done += compute(angle);
  }
  total(): number {
    return this.#done;
  }
}

export class Creation extends Actor {
  static module = import.meta.url;

  async run(actors: number): Promise<number> {
    const results = await deal(this.ctx, actors, async (core) => {
      const worker = await this.ctx.spawn(OneShot, { core });
      return await worker.ask.work(ANGLE);
    });
    return addUp(results);
  }
}

export class OneShot extends Actor {
  static module = import.meta.url;

  work(angle: number): number {
    this.ctx.stop();
    return compute(angle);
  }
}
