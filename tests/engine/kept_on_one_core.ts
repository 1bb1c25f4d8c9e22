// Prints what a core's mail to itself holds on to. It needs a process to itself.

import { Actor, Engine, type Ref } from "@troupe/actors";

declare const gc: () => void;

const MIB = 2 ** 20;

export class Shelf extends Actor<Shelf> {
  readonly #kept: unknown[] = [];

  keep(value: unknown) {
    this.#kept.push(value);
  }
  drop(..._values: unknown[]) {}
  echo<T>(value: T) {
    return value;
  }

  /** By how much the heap grows after a dozen sends that each start from a large text. */
  async weigh(shelf: Ref<Shelf>) {
    const ways: Record<string, (large: string) => Promise<unknown>> = {
      slice: (large) => shelf.ask.keep(large.slice(0, 40)),
      longerSlice: (large) => shelf.ask.keep({ line: large.slice(5, 4000) }),
      copiedSlice: (large) => shelf.ask.keep((" " + large.slice(5, 9000)).slice(1)),
      pieces: (large) =>
        shelf.ask.keep([...large.slice(0, 100_000)].reduce((all, each) => all + each)),
      read: (large) => shelf.ask.drop(large),
      unheard: (large) => {
        this.ctx.broadcast(Absent).drop(large);
        // Its answer shows that the broadcast has left the ring.
        return shelf.ask.drop();
      },
      refused: (large) => shelf.ask.drop(large, () => {}).catch(() => {}),
    };
    const keptMiB: Record<string, number> = {};
    for (const [name, send] of Object.entries(ways)) {
      const before = await this.#used();
      for (let n = 0; n < 12; n++) await send(`${n}`.padEnd(MIB, "x").toUpperCase());
      keptMiB[name] = await this.#used() - before;
    }
    return keptMiB;
  }

  /** Outlives so many children that its refs are held weakly, and then meets some again. */
  async meetAgain(shelf: Ref<Shelf>) {
    const held = [];
    for (let n = 0; n < 40_000; n++) {
      const child = await this.ctx.spawn(Shelf);
      await child.stop();
      if (n % 1000 === 7) held.push(child);
    }
    await this.#used();
    const echoed = await shelf.ask.echo(held) as unknown[];
    return held.every((child, index) => child === echoed[index]);
  }

  async #used() {
    await this.ctx.sleep(1);
    gc();
    return Deno.memoryUsage().heapUsed / MIB;
  }
}

export class Absent extends Shelf {}

if (import.meta.main) {
  await using engine = await Engine.start({ cores: 1, stallThreshold: Infinity });
  const [sender, shelf] = [await engine.spawn(Shelf), await engine.spawn(Shelf)];
  const keptMiB = await sender.ask.weigh(shelf);
  console.log(JSON.stringify({ keptMiB, sameRefs: await sender.ask.meetAgain(shelf) }));
}
