import {
  assert,
  assertEquals,
  assertRejects,
  assertStringIncludes,
  assertThrows,
} from "@std/assert";
import {
  accept,
  Actor,
  adopt,
  connect,
  delimited,
  Engine,
  lines,
  serve,
  sizePrefixed,
  text,
} from "@troupe/actors";
import { joinCluster } from "@troupe/actors/cluster";
import { askMany, circuitBreaker, pool, poolOf, retry, topic } from "@troupe/actors/patterns";
import { explore, probe, simulate } from "@troupe/actors/testing";
import { ANY_PORT, protocol } from "../io/helpers.ts";
import { recordingLogger, startEngine } from "../support/engine.ts";
import { assertRefused, Puppet } from "../support/puppet.ts";

Deno.test("every entry point refuses a misspelt option by name", async () => {
  await using engine = await startEngine();
  await using server = await serve(ANY_PORT, { protocol });
  const { uri } = server.address;
  const ref = await engine.spawn(Puppet);
  const prices = await topic(engine);
  const typo = { typo: 1 } as object;
  const node = { servers: uri.replace("tcp", "nats"), name: "here" };
  const calls = [
    () => lines(typo),
    () => delimited(";", typo),
    () => sizePrefixed(typo),
    () => text(sizePrefixed(), typo),
    () => serve(ANY_PORT, { protocol, ...typo }),
    () => serve("stcp://127.0.0.1:0", { protocol, tls: { cert: "", key: "", ...typo } }),
    () => accept(ANY_PORT, () => {}, typo),
    () => adopt(undefined as never, { protocol, ...typo }),
    () => connect(uri, { protocol, ...typo }),
    () => connect(uri, { protocol, reconnect: typo }),
    () => connect(`s${uri}`, { protocol, tls: typo }),
    () => pool(engine, Puppet, typo),
    () => poolOf([ref], typo),
    () => askMany(engine, [ref], (ask) => ask.echo(1), typo),
    () => retry(engine, () => 1, typo),
    () => circuitBreaker(engine, typo),
    () => prices.ready(typo),
    () => simulate({ seed: 1, ...typo }, () => {}),
    () => explore({ runs: 1, ...typo }, () => {}),
    () => probe(engine, typo),
    () => joinCluster(engine, { ...node, ...typo }),
    () => joinCluster(engine, { ...node, tls: typo }),
  ];
  for (const call of calls) {
    const message = '"typo" is not among the options';
    await assertRejects(() => Promise.try<unknown, []>(call), TypeError, message, String(call));
  }
});

Deno.test("the options of a server may be an instance with fields of its own", async () => {
  class Greeter {
    protocol = protocol;
    greeting = "hello";
    onOpen(connection: { send(line: string): unknown }) {
      connection.send(this.greeting);
    }
  }
  await using server = await serve(ANY_PORT, new Greeter());
  await using client = await connect(server.address.uri, { protocol });
  assertEquals((await client.readable.getReader().read()).value, "hello");
  assertThrows(() => client.send({} as never), Error, "use json()");
});

Deno.test("a URL in the place of a cluster's options is refused without its password", async () => {
  await using engine = await startEngine();
  const join = () => joinCluster(engine, "nats://ada:hunter2@127.0.0.1:1" as never);
  const { message } = await assertRejects(join, TypeError, "an object, with any of servers, name");
  assert(!message.includes("hunter2"));
});

Deno.test("a pattern that is given no runtime says what comes first", async () => {
  for (const pattern of [pool, topic, askMany, retry, circuitBreaker]) {
    const call = () => Promise.try(() => Reflect.apply(pattern, undefined, [Puppet]));
    await assertRejects(call, TypeError, "must be the engine, or this.ctx in an actor");
  }
});

Deno.test("an engine cannot be made with new", () => {
  assertThrows(() => Reflect.construct(Engine, [{ cores: 2 }]), TypeError, "Engine.start()");
});

Deno.test("a spawn on an engine that has stopped says how to keep it running", async () => {
  const engine = await startEngine();
  await engine.stop();
  const { message } = await assertRefused(engine.spawn(Puppet), "stopped");
  assertStringIncludes(message, "await engine.join()");
});

Deno.test("a method that is all but named as a hook is warned of, once", async () => {
  class Sloppy extends Actor {
    onstart() {}
    onStarted() {}
    protected override onStop() {}
  }
  const { logger, logs } = recordingLogger();
  await simulate({ seed: 1, cores: 1, logger }, async (engine) => {
    await engine.spawn(Sloppy);
    await engine.spawn(Sloppy);
  });
  assertEquals(logs.entries.map(({ message }) => message), [
    "[core 0] Sloppy.onstart is a message and will not run as a hook. For that, name it onStart",
  ]);
});

Deno.test("a callback, promise, actor or connection in a message says what to send", async () => {
  class Vain extends Actor {
    me = (): unknown => this;
  }
  await using server = await serve(ANY_PORT, { protocol });
  await using client = await connect(server.address.uri, { protocol });
  await simulate({ seed: 1 }, async (engine) => {
    const { tell } = await engine.spawn(Puppet);
    assertThrows(() => tell.echo(() => {}), TypeError, "To be called back, send a Ref");
    assertThrows(() => tell.echo(Promise.resolve()), TypeError, "Await it first");
    assertThrows(() => tell.echo(client), TypeError, "a Socket from accept()");
    const vain = await engine.spawn(Vain);
    await assertRejects(() => vain.ask.me(), TypeError, "send this.ctx.self");
  });
});
