import { assert, assertEquals, assertRejects, assertStringIncludes } from "@std/assert";
import { startEngine } from "../support/engine.ts";
import { ask, cast, gate, open, ReentrantPuppet, tell } from "../support/puppet.ts";
import { AsyncTicker, Chatterbox, Counter, Ticker } from "./actors.ts";

Deno.test("neither a timer nor a message runs while a handler is awaiting", async () => {
  await using engine = await startEngine();
  const { b, journal } = await cast(engine);
  tell(b, async ({ ctx, note }) => {
    ctx.after(0, () => note("timer"));
    await ctx.sleep(20);
    note("handler");
  });
  b.tell.note("message");
  const [first, ...rest] = await journal.ask.reach(3);
  assertEquals([first, rest.sort()], ["handler", ["message", "timer"]]);
});

Deno.test("a reentrant actor takes the next message while a handler awaits", async () => {
  await using engine = await startEngine();
  const { b } = await cast(engine, {}, ReentrantPuppet);
  const held = gate();
  const holding = b.ask.hold(held);
  assertEquals(await b.ask.echo("meanwhile"), "meanwhile");
  open(held);
  await holding;
});

Deno.test("later frees the mailbox at once, also after an await, and answers in the end", async () => {
  await using engine = await startEngine();
  const { b } = await cast(engine);
  const held = gate();
  const answers = [
    ask(b, ({ ctx, opened }, held) => ctx.later(opened(held).then(() => "sync")), held),
    ask(b, async ({ ctx, opened }, held) => {
      await ctx.sleep(1);
      return ctx.later(opened(held).then(() => "async"));
    }, held),
  ];
  await assertRejects(
    () => ask(b, ({ ctx }) => ctx.later(Promise.reject(new URIError()))),
    URIError,
  );
  open(held);
  assertEquals(await Promise.all(answers), ["sync", "async"]);
});

Deno.test("ctx.sender survives an await, and code behind later never sees another's", async () => {
  await using engine = await startEngine();
  const { a, b, journal } = await cast(engine);
  assertEquals(await ask(b, ({ ctx }) => ctx.sender), undefined);
  const behindLater = ask(b, ({ ctx, state, note }) => {
    state.go = Promise.withResolvers();
    return ctx.later(state.go.promise.then(() => {
      // Neither of these may touch the handler that holds the mailbox now.
      void ctx.later(Promise.resolve());
      note(ctx.sender);
      ctx.forward(ctx.self).echo(0);
    }));
  }).catch((error) => error.message);
  await b.ask.echo(0);
  const holder = `async ({ ctx, state, note }) => {
    ctx.self.tell.note("next");
    state.go.resolve();
    await ctx.sleep(10);
    note(ctx.sender);
  }`;
  tell(a, (_, b, holder) => b.tell.run(holder), b, holder);
  const [seenBehindLater, seenByHolder, next] = await journal.ask.reach(3);
  assert(seenBehindLater === undefined && seenByHolder === a && next === "next");
  assertStringIncludes(await behindLater as string, "forward before the first await");
});

Deno.test("an idle core wakes for mail and for its timers, in the order they are due", async () => {
  await using engine = await startEngine();
  const { b, journal } = await cast(engine);
  await engine.sleep(30);
  tell(b, ({ ctx, note }) => {
    for (const ms of [90, 30, 60]) ctx.after(ms, () => note(ms));
    ctx.after(10, () => note("cancelled")).cancel();
    ctx.after(2 ** 40, () => note("far off"));
    ctx.after(20, () => note("disposed"))[Symbol.dispose]();
  });
  assertEquals(await journal.ask.reach(3), [30, 60, 90]);
});

Deno.test("a timer has one tick waiting at most, and a cancelled one that is due never runs", async () => {
  await using engine = await startEngine();
  const { b } = await cast(engine);
  const ticks = await ask(b, async ({ ctx }) => {
    let ticks = 0;
    ctx.every(1, () => ticks++);
    const due = ctx.after(1, () => ticks += 1000);
    await ctx.sleep(40);
    due.cancel();
    // This joins the mailbox behind whatever the timers have put there.
    const counted = new Promise((resolve) => ctx.after(0, () => resolve(ticks)));
    await ctx.sleep(1);
    return ctx.later(counted);
  });
  assertEquals(ticks, 1);
  await assertRejects(() => ask(b, ({ ctx }) => ctx.after(NaN, () => {})), RangeError, "ms is NaN");
});

Deno.test("onTick runs again and again with no mail to wake its core", async () => {
  await using engine = await startEngine();
  const ticker = await engine.spawn(Ticker);
  assertEquals(await ticker.ask.afterTicks(10_000), undefined);
});

Deno.test("an async onTick and its actor's mail take turns", async () => {
  await using engine = await startEngine();
  const ticker = (await engine.spawn(AsyncTicker)).with({ timeout: 5000 });
  const first = await ticker.ask.ticks();
  await engine.sleep(1);
  assert(await ticker.ask.ticks() > first);
});

Deno.test("answers do not wait behind a slow handler that comes after them", async () => {
  await using engine = await startEngine();
  const { b } = await cast(engine);
  const counter = await engine.spawn(Counter, { core: 1, args: [7] });
  // So many calls prove the method fast, and its answers are then published in batches.
  for (let round = 0; round < 50; round++) {
    await Promise.all(Array.from({ length: 200 }, () => counter.ask.total()));
  }
  const [begin, freed] = [gate(), gate()];
  tell(b, ({ blockUntil }, begin) => blockUntil(begin), begin);
  const answers = Array.from({ length: 20 }, () => counter.with({ timeout: 10_000 }).ask.total());
  tell(b, ({ blockUntil }, freed) => blockUntil(freed), freed);
  await engine.sleep(0);
  open(begin);
  assertEquals(await Promise.all(answers).finally(() => open(freed)), new Array(20).fill(7));
});

Deno.test("endless messages starve no timer, socket or other actor", async () => {
  await using engine = await startEngine();
  const { a } = await cast(engine);
  const counter = await engine.spawn(Counter, { core: 0, args: [0] });
  const floods = await Promise.all([0, 0, 1].map((core) => engine.spawn(Chatterbox, { core })));
  floods[0].tell.again();
  floods[1].tell.askForEver(counter);
  floods[2].tell.askForEver(counter);
  const received = await ask(a, async ({ ctx }) => {
    await ctx.sleep(5);
    await new Promise((resolve) => setTimeout(resolve, 5));
    const listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
    const [client, server] = await Promise.all([
      Deno.connect({ hostname: "127.0.0.1", port: listener.addr.port }),
      listener.accept(),
    ]);
    await client.write(new Uint8Array(3));
    const count = await server.read(new Uint8Array(8));
    for (const resource of [client, server, listener]) resource.close();
    return count;
  });
  assertEquals(received, 3);
  await Promise.all([floods[0].stop(), counter.stop()]);
});

Deno.test("a timer shows nothing of the runtime", async () => {
  await using engine = await startEngine();
  const { a } = await cast(engine);
  assertEquals(await ask(a, ({ ctx }) => JSON.stringify(ctx.every(60_000, () => {}))), "{}");
});
