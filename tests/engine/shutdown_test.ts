import { assert, assertEquals, assertRejects } from "@std/assert";
import { setImmediate } from "node:timers";
import { startEngine } from "../support/engine.ts";
import {
  ask,
  assertRefused,
  blockUntil,
  cast,
  gate,
  type Hooks,
  Puppet,
  setup,
  tell,
} from "../support/puppet.ts";
import { tempDir } from "../support/temp_dir.ts";
import { Chatterbox, Counter, Ticker } from "./actors.ts";

const logStop: Hooks = {
  onStop: ({ ctx, state }, reason) => ctx.log.info("stop", state.name, reason.kind, state.count),
};

Deno.test("engine.stop handles the mail already sent, and the mail that this causes", async () => {
  const engine = await startEngine();
  const spawn = (core: number, name: string) =>
    engine.spawn(Puppet, { core, args: [setup(undefined, logStop, { name, count: 0 })] });
  const [far, near] = [await spawn(1, "far"), await spawn(0, "near")];
  for (let round = 0; round < 20; round++) {
    tell(near, async ({ ctx, state }, far) => {
      await ctx.sleep(1);
      state.count++;
      far.tell.run("async ({ ctx, state }) => { await ctx.sleep(2); state.count++ }");
    }, far);
  }
  await engine.stop();
  assertEquals(
    engine.logs.entries.map(({ details }) => details),
    [["near", "shutdown", 20], ["far", "shutdown", 20]],
  );
  assertEquals(engine.deadLetters.entries, []);
});

Deno.test("an onStop can still ask an actor that was spawned before its own", async () => {
  const engine = await startEngine();
  const { a: store } = await cast(engine, logStop);
  const onStop: Hooks["onStop"] = async ({ ctx, state }) =>
    ctx.log.info(await state.store.ask.echo("saved"));
  await engine.spawn(Puppet, { core: 1, args: [setup(undefined, { onStop }, { store })] });
  await engine.stop();
  assert(engine.logs.entries[0].message.endsWith("saved"));
});

Deno.test("timers, ticks and endless chatter do not keep an engine from stopping", async () => {
  const engine = await startEngine();
  const { b } = await cast(engine);
  await engine.spawn(Ticker);
  await ask(b, ({ ctx }) => void ctx.every(0, () => {}));
  (await engine.spawn(Chatterbox)).tell.again();
  await engine.stop();
  assertEquals(engine.deadLetters.entries.map(({ method }) => method), ["again"]);
  assertEquals((await engine.stats()).cores.map(({ actors }) => actors), [0, 0]);
});

Deno.test("an ask pending when the engine stops rejects, and so does any after", async () => {
  const engine = await startEngine();
  const { a, b } = await cast(engine);
  const pending = [
    ask(a, ({ ctx, never }) => ctx.later(never())),
    ask(b, ({ ctx }) => ctx.sleep(1e9)),
  ]
    .map((answer) => assertRefused(answer, "stopped"));
  const nap = assertRejects(() => engine.sleep(1e9), DOMException);
  await Promise.all([engine.stop(), ...pending, nap]);
  await assertRefused(a.ask.echo(1), "stopped");
  await assertRefused(a.ready(), "stopped");
  await assertRefused(engine.spawn(Counter, { args: [0] }), "stopped");
  b.tell.echo("late");
  await engine.deadLetters.find(({ args }) => args[0] === "late");
  await Promise.all([a.stop(), engine.stop(), engine.join()]);
});

Deno.test("join waits until no actor is left", async () => {
  await using engine = await startEngine();
  const spawned = engine.spawn(Puppet, { core: 1 });
  let joined = false;
  const joining = engine.join().then(() => joined = true);
  const puppet = await spawned;
  await ask(puppet, ({ ctx }) => ctx.sleep(10));
  assertEquals(joined, false);
  tell(puppet, ({ ctx }) => ctx.stop());
  await joining;
});

Deno.test("ctx.shutdown stops the engine from an actor", async () => {
  const engine = await startEngine();
  const { b } = await cast(engine, logStop);
  tell(b, ({ ctx }) => ctx.shutdown());
  await engine.join();
  assertEquals(engine.logs.entries.map(({ details }) => details[1]), ["shutdown", "shutdown"]);
});

Deno.test("mail that there is no time for becomes dead letters, and onStop still runs", async () => {
  const engine = await startEngine();
  const puppet = await engine.spawn(Puppet, { args: [setup(undefined, logStop, { count: 0 })] });
  for (let round = 0; round < 1000; round++) {
    tell(puppet, ({ state }) => {
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 10);
      state.count++;
    });
  }
  await engine.stop({ timeout: 4000 });
  const handled = (await engine.logs.find(({ level }) => level === "info")).details[2] as number;
  assert(handled > 0 && handled < 1000);
  assertEquals(handled + engine.deadLetters.entries.length, 1000);
});

Deno.test("a listener or watcher opened while the engine is stopping takes nothing in", async () => {
  using dir = tempDir();
  const engine = await startEngine();
  const { b } = await cast(engine);
  const outcome = ask(b, async ({ ctx }, path) => {
    await ctx.sleep(1e9).catch(() => {});
    const { address } = await ctx.accept("tcp://127.0.0.1:0", (socket) => socket.close());
    const { kind } = await (await ctx.watchFiles(path, () => {})).closed;
    const connecting = Deno.connect({ hostname: "127.0.0.1", port: address.port });
    return [kind, await connecting.then((conn) => conn.close(), ({ name }) => name)];
  }, dir.path);
  const [result] = await Promise.all([outcome, engine.stop()]);
  assertEquals(result, ["local", "ConnectionRefused"]);
  assertEquals(engine.logs.entries, []);
});

Deno.test("a stopped engine rejects a sleep, and takes no core for blocked", async () => {
  const engine = await startEngine({ stallThreshold: 10 });
  await engine.stop();
  const logged = engine.logs.entries.length;
  for (let round = 0; round < 10; round++) {
    await new Promise((resolve) => setTimeout(resolve, 5));
    assertEquals(await engine.lookup(Counter, "gone"), undefined);
    await new Promise((resolve) => setTimeout(resolve, 5));
    await assertRejects(() => engine.sleep(1000), DOMException);
  }
  assertEquals(engine.logs.entries.slice(logged), []);
});

Deno.test("tells from the main thread are dead letters to the very end of a stop", async () => {
  const engine = await startEngine();
  const puppet = await engine.spawn(Puppet, { core: 1 });
  await puppet.stop();
  let stopped = false;
  let sent = 0;
  const stop = engine.stop().finally(() => stopped = true);
  while (!stopped) {
    puppet.tell.echo(sent++);
    await new Promise((resolve) => setImmediate(resolve));
  }
  await stop;
  const letters = await engine.deadLetters.reach(sent);
  assertEquals(letters.map(({ reason }) => reason), Array(sent).fill("stopped"));
});

Deno.test("a stop that runs out of time survives large mail that is still on its way", async () => {
  const engine = await startEngine();
  const puppet = await engine.spawn(Puppet, { core: 1 });
  const sent = gate();
  await puppet.ask.echo("warm");
  tell(puppet, ({ ctx }, sent) => {
    ctx.log.info("large", new Uint8Array(1 << 20));
    ctx.log.info("small");
    Atomics.store(sent, 0, 1);
    Atomics.notify(sent, 0);
  }, sent);
  blockUntil(sent);
  await assertRejects(() => engine.stop({ timeout: 0 }), Error, "Cannot stop the engine in time");
  await engine.logs.find(({ message }) => message.endsWith("small"));
});
