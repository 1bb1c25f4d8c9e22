import { assert, assertEquals, assertRejects } from "@std/assert";
import vm from "node:vm";
import { transfer } from "@troupe/actors";
import { poolOf } from "@troupe/actors/patterns";
import { natsTest, startNats } from "../cluster/nats_server.ts";
import { Target } from "../cluster/actors.ts";
import { startNode } from "../cluster/nodes.ts";
import { startEngine } from "../support/engine.ts";
import { cast, gate, open, Puppet, tell } from "../support/puppet.ts";
import { type Echo, Keeper } from "./keeper.ts";

/** Each send must fail with its text, and the same bytes must then be copied and not moved. */
async function assertUsedUp(echo: Echo, sends: [string, (bytes: Uint8Array) => unknown][]) {
  for (const [text, send] of sends) {
    const bytes = new Uint8Array(8);
    await assertRejects(async () => await send(transfer(bytes)), Error, text);
    await echo.ask.echo(bytes);
    assertEquals(bytes.length, 8, String(send));
  }
}

Deno.test("a refused send uses up its marks", async () => {
  await using engine = await startEngine();
  const { a } = await cast(engine);
  const keyed = poolOf([a], { route: "by-key" });
  const f = () => {};
  const inRealm = vm.runInNewContext("(bytes) => new Map([[1, bytes]])");
  await assertUsedUp(a, [
    ["is a function", (bytes) => a.tell.echo([bytes, f])],
    ["is a function", (bytes) => a.tell.echo([f, new Set([{ bytes }]), bytes.buffer])],
    ["is a function", (bytes) => a.tell.echo([f, inRealm(bytes)])],
    ["is a function", (bytes) => a.ask.run("", f, ...new Array(300), bytes)],
    ["aborted", (bytes) => a.with({ signal: AbortSignal.abort() }).ask.echo(bytes)],
    ["from a getter", (bytes) =>
      a.tell.echo({
        get x() {
          return a.tell.echo(bytes);
        },
      })],
    ["is a function", (bytes) => engine.spawn(Puppet, { args: [{ state: { f, bytes } }] })],
    ["core", (bytes) => engine.spawn(Puppet, { core: 9, args: [{ state: { bytes } }] })],
    ["only once", (bytes) => engine.spawn(Puppet, { supervise: {}, args: [{ state: { bytes } }] })],
    ["only once", (bytes) => engine.broadcast(Puppet).echo(bytes)],
    ["by key", (bytes) => keyed.tell.echo(bytes)],
    ["by key", (bytes) => keyed.ask.echo(bytes)],
    ["is a function", (bytes) => poolOf([a]).tell.echo([f, bytes])],
  ]);
});

Deno.test("a send past the spill limit uses up its marks", async () => {
  await using engine = await startEngine({ spillLimit: 64 * 1024 });
  const { a, b } = await cast(engine);
  const held = gate();
  tell(b, (stage, held) => stage.blockUntil(held), held);
  const flood = () => {
    for (let count = 0; count < 10_000; count++) b.tell.echo(new Uint8Array(8000));
  };
  try {
    await assertRejects(async () => await flood(), RangeError, "spillLimit");
    await assertUsedUp(a, [
      ["spillLimit", (bytes) => b.tell.echo(bytes)],
      ["spillLimit", (bytes) => b.ask.echo(bytes)],
      ["spillLimit", (bytes) => engine.broadcast(Puppet).echo(bytes)],
    ]);
  } finally {
    open(held);
  }
});

Deno.test("a refused answer or forward uses up its marks, and a thrown error copies", async () => {
  await using engine = await startEngine();
  const { a } = await cast(engine);
  const keeper = await engine.spawn(Keeper);
  const calls: [string, () => Promise<unknown>][] = [
    ["is a function", () => keeper.ask.badResult()],
    ["is a function", () => Array.fromAsync(keeper.ask.badItem())],
    ["is a function", () => keeper.ask.badForward(a)],
    ["no message is being handled", () => keeper.ask.lateForward(a)],
    ["with bytes", () => keeper.ask.raise()],
  ];
  for (const [text, call] of calls) {
    await assertRejects(call, Error, text);
    assertEquals(await keeper.ask.lengthAfterSending(a), 1, String(call));
  }
  assertEquals(await keeper.ask.raise().catch((error) => error.bytes), new Uint8Array([7]));
});

Deno.test("a buffer of another realm moves", async () => {
  await using engine = await startEngine({ cores: 1 });
  const echo = await engine.spawn(Puppet);
  const bytes = vm.runInNewContext("new Uint8Array([1, 2])");
  assertEquals(await echo.ask.echo(transfer(bytes)), new Uint8Array([1, 2]));
  assert(bytes.buffer.detached);
});

natsTest("a send that is refused for another node uses up its marks", async () => {
  await using nats = await startNats();
  await using here = await startNode(nats);
  await using there = await startNode(nats, { name: "there" });
  await there.cluster.expose("target", await there.engine.spawn(Target));
  const remote = await here.find("target");
  const queue = await here.cluster.queue<Target>("jobs");
  await assertUsedUp(await here.engine.spawn(Puppet), [
    ["cannot leave", (bytes) => remote.tell.echo([bytes, new Blob()])],
    ["cannot leave", (bytes) => remote.ask.echo([bytes, new Blob()])],
    ["larger than", (bytes) => remote.tell.echo([bytes, new Uint8Array(2 ** 24)])],
    ["cannot leave", (bytes) => queue.add.echo([bytes, new Blob()])],
    ["only once", (bytes) => queue.add.echo(bytes)],
  ]);
});
