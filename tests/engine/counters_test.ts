import { assert, assertEquals } from "@std/assert";
import { HEADROOM } from "../../core/records/memory.ts";
import { LAST_GENERATION } from "../../core/records/address.ts";
import { startEngine } from "../support/engine.ts";
import { ask, assertRefused, cast, Puppet } from "../support/puppet.ts";
import { range } from "../support/values.ts";
import { Hand } from "../patterns/actors.ts";

const nearLimits = (headroom: number, options = {}) =>
  startEngine({ ...options, [HEADROOM]: headroom } as object);

Deno.test("asks, streams and attachments get through as every counter wraps", async () => {
  await using engine = await nearLimits(300, { spillLimit: 16 << 20 });
  const { a, b } = await cast(engine);
  const sources = [await engine.spawn(Hand, { core: 0 }), await engine.spawn(Hand, { core: 1 })];
  // Opened before the tickets wrap, and read on afterwards.
  const streams = await Promise.all(sources.map((source) => source.ask.count(200)));
  const exchange = async (_: unknown, peers: (typeof a)[], source: typeof sources[0]) => {
    const stream = source.ask.count(200);
    const echoes = [];
    for (const peer of peers) {
      echoes.push(await Promise.all(Array.from({ length: 400 }, (_, n) => peer.ask.echo(n))));
      // More than a ring holds, so that a miscount of its room would overwrite some.
      const texts = Array.from({ length: 80 }, (_, n) => `${n}`.padEnd(20_000));
      const copies = await Promise.all(texts.map((text) => peer.ask.echo(text)));
      echoes.push(copies.map(Number));
      // Enough to be a backlog, so that a miscount of the receipts would refuse them.
      for (let n = 0; n < 3; n++) {
        await Promise.all([1, 2, 3].map(() => peer.ask.echo(new Uint8Array(600_000))));
      }
    }
    return {
      echoes,
      items: await Array.fromAsync(stream),
      more: await Array.fromAsync(source.ask.count(200)),
    };
  };
  const peers = [await engine.spawn(Puppet, { core: 0 }), await engine.spawn(Puppet, { core: 1 })];
  const results = await Promise.all([
    ask(a, exchange, peers, sources[1]),
    ask(b, exchange, peers, sources[0]),
    exchange(undefined, peers, sources[0]),
  ]);
  for (const { echoes, items, more } of results) {
    assertEquals(echoes, [400, 80, 400, 80].map((count) => range(count)));
    assertEquals([items.length, more.length], [200, 200]);
  }
  for (const stream of streams) assertEquals((await Array.fromAsync(stream)).length, 200);
  // The deadlock detector names a wait by its ticket.
  for (const puppet of [a, b]) {
    await assertRefused(ask(puppet, ({ ctx }) => ctx.self.ask.echo(0)), "deadlock");
  }
});

Deno.test("a slot is retired after its last generation, and no id comes twice", async () => {
  await using engine = await nearLimits(2, { cores: 1 });
  const refs = [];
  for (const n of range(10)) {
    const ref = await engine.spawn(Puppet);
    assertEquals(await ref.ask.echo(n), n);
    for (const old of refs) await assertRefused(old.ask.echo(0), "stopped");
    await ref.stop();
    refs.push(ref);
  }
  const generations = refs.map(({ id }) => Number(id.split(".").at(-1)));
  assertEquals(new Set(refs.map(({ id }) => id)).size, 10);
  assert(generations.includes(LAST_GENERATION));
  assertEquals(Math.max(...generations), LAST_GENERATION);
});
