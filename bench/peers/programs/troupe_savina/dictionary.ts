// Concurrent dictionary: workers read and write one actor's map, a request at a time each.

import { Actor, type Ref } from "@troupe/actors";
import { addUp } from "../program.ts";
import { DICTIONARY_WORKERS, nextAccess, Random } from "../savina.ts";
import { deal } from "./master.ts";

export class DictionaryMaster extends Actor {
  static module = import.meta.url;

  async run(messages: number): Promise<number> {
    const dictionary = await this.ctx.spawn(Dictionary);
    const sums = await deal(this.ctx, DICTIONARY_WORKERS, async (core, id) => {
      const worker = await this.ctx.spawn(DictionaryWorker, { core });
      return await worker.ask.work(dictionary, id, messages);
    });
    return addUp(sums);
  }
}

export class Dictionary extends Actor {
  static module = import.meta.url;
  readonly #entries = new Map<number, number>();

  read(key: number): number {
    return this.#entries.get(key) ?? 0;
  }
  write(key: number, value: number): number {
    this.#entries.set(key, value);
    return value;
  }
}

export class DictionaryWorker extends Actor {
  static module = import.meta.url;

  /** Gives the sum of the replies. */
  async work(dictionary: Ref<Dictionary>, id: number, messages: number): Promise<number> {
    const random = new Random(id);
    let sum = 0;
    for (let left = messages; left > 0; left--) {
      const { key, write } = nextAccess(random, id);
      sum += await (write ? dictionary.ask.write(key, left) : dictionary.ask.read(key));
    }
    return sum;
  }
}
