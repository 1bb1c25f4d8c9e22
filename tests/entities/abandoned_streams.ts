// Drops readers of entities' streams, and holds others. Prints which instances then stop, and what
// the readers that are held still get. Needs --v8-flags=--expose-gc.

import { Engine } from "@troupe/actors";
import { entities, Entity } from "@troupe/actors/entities";

declare const gc: () => void;

export class Source extends Entity {
  readonly #news = Promise.withResolvers<void>();
  async *endless() {
    for (let n = 0;; n++) yield n;
  }
  async *quiet() {
    yield "first";
    await Promise.race([this.#news.promise, this.ctx.sleep(3_600_000)]);
    yield "news";
  }
  publish() {
    this.#news.resolve();
  }
  stream() {
    return ReadableStream.from(this.endless());
  }
  response() {
    return new Response(new ReadableStream({ pull: (body) => body.enqueue(new Uint8Array(1e5)) }));
  }
  protected override onStop() {
    this.ctx.log.info(this.entity.key);
  }
}

if (import.meta.main) {
  const stopped: string[] = [];
  const note = (line: string) => stopped.push(line.split(" ").at(-1)!);
  const logger = { debug() {}, info: note, warn: console.error, error: console.error };
  await using engine = await Engine.start({ cores: 1, logger });
  const sources = await entities(engine, Source, { name: "sources", idleTimeout: 0 });
  const ask = (key: string) => sources.get(key).ask;
  const begin = async <T>(items: AsyncIterable<T>) => {
    const iterator = items[Symbol.asyncIterator]();
    await iterator.next();
    return iterator;
  };
  const drops: Record<string, (key: string) => Promise<unknown>> = {
    endless: (key) => begin(ask(key).endless()),
    quiet: (key) => begin(ask(key).quiet()),
    response: async (key) => begin((await ask(key).response()).body!),
    stream: async (key) => begin(await ask(key).stream() as never),
    unbegun: (key) => (ask(key).endless(), ask(key).publish()),
    unread: (key) => ask(key).response(),
  };
  const slow = await begin(ask("slow").endless());
  const slowBody = await begin((await ask("slowBody").response()).body!);
  // Nothing holds this iterator, but its read is waited for.
  const waiting = begin(ask("waiting").quiet()).then((iterator) => iterator.next());
  await Promise.all(Object.entries(drops).map(([key, drop]) => drop(key).then(() => {})));
  for (let tries = 0; tries < 500 && (tries < 10 || stopped.length < 6); tries++) {
    gc();
    await engine.sleep(10);
  }
  console.log(stopped.toSorted().join());
  for (let n = 1; n < 200; n++) await slow.next();
  for (let n = 1; n < 20; n++) await slowBody.next();
  await ask("waiting").publish();
  console.log((await slow.next()).value, (await slowBody.next()).done, (await waiting).value);
}
