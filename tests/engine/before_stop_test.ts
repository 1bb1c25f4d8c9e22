import { assertEquals, assertRejects, assertThrows } from "@std/assert";
import { startEngine } from "../support/engine.ts";
import { ask, never, Puppet, tell } from "../support/puppet.ts";

Deno.test("closed leaves an engine without actors running, and settles as join does", async () => {
  await using engine = await startEngine();
  const closed = engine.closed.then(() => "closed", String);
  await (await engine.spawn(Puppet)).stop();
  await engine.stats();
  const puppet = await engine.spawn(Puppet, { supervise: { maxRestarts: 0 } });
  assertEquals(await Promise.race([closed, puppet.ask.echo("running")]), "running");
  puppet.tell.fail("fatal");
  assertEquals(await closed, "Error: fatal");
});

for (const how of ["stop", "shutdown", "failure"]) {
  Deno.test(`a request under way at a ${how} is answered by actors made on demand`, async () => {
    await using engine = await startEngine();
    const [begun, stopping] = [Promise.withResolvers<void>(), Promise.withResolvers<void>()];
    const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, async () => {
      begun.resolve();
      await stopping.promise;
      const made = await engine.spawn(Puppet);
      return new Response(
        await ask(made, ({ ctx }) =>
          ctx.later(
            new Promise<string>((answer) => ctx.after(1, () => answer("served"))),
          )),
      );
    });
    const order: string[] = [];
    engine.beforeStop(() => Promise.reject(new Error("first")));
    engine.beforeStop(async () => {
      stopping.resolve();
      await server.shutdown();
      order.push("server");
    });
    engine.beforeStop(() => order.push("last"));
    const response = fetch(`http://127.0.0.1:${server.addr.port}`).then((reply) => reply.text());
    await begun.promise;
    const puppet = await engine.spawn(Puppet, { supervise: { maxRestarts: 0 } });
    if (how === "stop") void engine.stop();
    else if (how === "shutdown") tell(puppet, ({ ctx }) => ctx.shutdown());
    else puppet.tell.fail("fatal");
    await engine.closed.catch(() => {});
    assertEquals([await response, order], ["served", ["server", "last"]]);
    await engine.logs.find(({ message }) => message.includes("A beforeStop callback failed"));
  });
}

Deno.test("a beforeStop callback that never ends is named, and the actors still stop", async () => {
  await using engine = await startEngine();
  await engine.spawn(Puppet);
  engine.beforeStop(never);
  assertThrows(() => engine.beforeStop(5 as never), RangeError, "must be a function");
  await assertRejects(
    () => engine.stop({ timeout: 2000 }),
    Error,
    "Left behind: a beforeStop callback",
  );
  assertEquals((await engine.stats()).cores.map(({ actors }) => actors), [0, 0]);
  assertThrows(() => engine.beforeStop(() => {}), Error, "has stopped");
});

Deno.test("an actor's endless response holds a server's shutdown only until the time-out", async () => {
  await using engine = await startEngine();
  const puppet = await engine.spawn(Puppet);
  const endless = () => ({
    body: new ReadableStream({ start: (output) => output.enqueue(new Uint8Array(1)) }),
  });
  const server = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    async () => new Response((await ask(puppet, endless)).body),
  );
  engine.beforeStop(() => server.shutdown());
  const response = await fetch(`http://127.0.0.1:${server.addr.port}`);
  const cutOff = assertRejects(() => response.bytes(), TypeError);
  await assertRejects(() => engine.stop({ timeout: 500 }), Error, "a beforeStop callback");
  await Promise.all([cutOff, server.finished]);
});
