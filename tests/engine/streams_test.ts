import { assert, assertEquals, assertRejects } from "@std/assert";
import { lines, serve } from "@troupe/actors";
import { startEngine } from "../support/engine.ts";
import {
  ask,
  assertRefused,
  cast,
  type Gate,
  gate,
  open,
  Puppet,
  type Stage,
} from "../support/puppet.ts";
import { Source } from "./actors.ts";

Deno.test("asking an async generator gives its items, on any core", async () => {
  await using engine = await startEngine();
  const { a } = await cast(engine);
  for (const core of [0, 1]) {
    const source = await engine.spawn(Source, { core });
    const items = await ask(a, (_, source) => Array.fromAsync(source.ask.count(5000)), source);
    assertEquals(items, Array.from({ length: 5000 }, (_, index) => index));
    const senders = await ask(a, (_, source) => Array.fromAsync(source.ask.senders()), source);
    assert(senders[0] === a && senders[1] === undefined);
  }
});

Deno.test("a producer runs only so far ahead, and ends when its consumer breaks", async () => {
  await using engine = await startEngine();
  const source = await engine.spawn(Source);
  for await (const item of source.ask.count(Infinity)) {
    // The producer's mailbox is free meanwhile.
    assert(await source.ask.produced() <= item + 65);
    if (item === 200) break;
  }
  assert(await source.ask.producedInTheEnd() <= 266);
});

Deno.test("a throw arrives after the items before it", async () => {
  await using engine = await startEngine();
  const source = await engine.spawn(Source);
  const items: unknown[] = [];
  const read = async (stream: AsyncIterable<unknown>) => {
    for await (const item of stream) items.push(item);
  };
  await assertRejects(() => read(source.ask.count(3, "ran dry")), RangeError, "ran dry");
  await assertRejects(() => read(source.ask.unsendable()), TypeError, "item is a function");
  assertEquals(items, [0, 1, 2, 1]);
  await assertRejects(
    () => read(source.ask.produced() as never),
    TypeError,
    "not an async generator",
  );
});

Deno.test("a stream ends by its time-out, its signal, or the stop of its producer", async () => {
  await using engine = await startEngine();
  const source = await engine.spawn(Source);
  const controller = new AbortController();
  const started = async (stream: AsyncIterable<string>) => {
    const items = stream[Symbol.asyncIterator]();
    assertEquals((await items.next()).value, "first");
    return items;
  };
  await assertRefused(Array.fromAsync(source.with({ timeout: 30 }).ask.thenStall()), "timeout");
  const aborted = await started(source.with({ signal: controller.signal }).ask.thenStall());
  controller.abort(new URIError());
  await assertRejects(() => aborted.next(), URIError);
  const cut = await started(source.ask.thenStall());
  await source.stop();
  await assertRefused(cut.next(), "stopped");
});

Deno.test("a producer ends when the actor that was reading it stops", async () => {
  await using engine = await startEngine();
  const { a } = await cast(engine);
  const source = await engine.spawn(Source, { core: 1 });
  await ask(a, (_, source) => source.ask.count(Infinity)[Symbol.asyncIterator]().next(), source);
  await a.stop();
  assert(await source.ask.producedInTheEnd() < 100);
});

Deno.test("a producer ends when the actor that asked for it ended before it began", async () => {
  await using engine = await startEngine();
  for (const ending of ["stop", "restart"]) {
    const asker = await engine.spawn(Puppet, { core: 0, supervise: {} });
    const source = await engine.spawn(Source, { core: 1 });
    const go = gate();
    const busy = await engine.spawn(Puppet, { core: 1 });
    const block = String(({ blockUntil }: Stage, go: Gate) => blockUntil(go));
    await ask(asker, (_, busy, block, go) => busy.tell.run(block, go), busy, block, go);
    await ask(asker, (_, source) => void source.ask.count(Infinity), source);
    if (ending === "stop") await asker.stop();
    else {
      asker.tell.fail("on purpose");
      await asker.ask.echo(0);
    }
    open(go);
    assert(await source.with({ timeout: 5000 }).ask.producedInTheEnd() < 100);
  }
});

Deno.test("a stream can be passed on, and one that is only told runs to its end", async () => {
  await using engine = await startEngine();
  const { a } = await cast(engine);
  const source = await engine.spawn(Source, { core: 1 });
  const returned = ask(a, (_, source) => source.ask.count(2), source);
  assertEquals(await Array.fromAsync(await returned), [0, 1]);
  const forwarded = ask(a, ({ ctx }, source) => ctx.forward(source).count(200), source);
  assertEquals((await Array.fromAsync(await forwarded)).length, 198);
  const told = await engine.spawn(Source);
  told.tell.count(500);
  assertEquals(await told.ask.producedInTheEnd(), 500);
});

Deno.test("a generator can forward before its first await, and the other's items arrive", async () => {
  await using engine = await startEngine();
  const [front, back] = [await engine.spawn(Source), await engine.spawn(Source)];
  assertEquals(await Array.fromAsync(front.ask.countOf(back, 3)), [0, 1, 2]);
  assertEquals([await front.ask.produced(), await back.ask.produced()], [0, 3]);
});

Deno.test("a connection can be the stream, and stays open when that is left", async () => {
  await using engine = await startEngine();
  await using server = await serve("tcp://127.0.0.1:0", {
    protocol: lines(),
    onMessage: (line, connection) => void connection.send(line),
  });
  const { a } = await cast(engine);
  await ask(
    a,
    async ({ ctx, state }, uri, module) => {
      state.connection = await ctx.connect(uri, { protocol: (await import(module)).lines() });
    },
    server.address.uri,
    import.meta.resolve("../../mod.ts"),
  );
  for (const line of ["first", "second"]) {
    const echoes = await ask(a, ({ state }, line) => {
      state.connection.send(line);
      return state.connection as AsyncIterable<string>;
    }, line);
    const items = echoes[Symbol.asyncIterator]();
    assertEquals((await items.next()).value, line);
    await items.return!();
    // The news of the leaving goes ahead of this.
    await a.ask.echo(0);
  }
});
