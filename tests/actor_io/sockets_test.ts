import { assert, assertEquals, assertRejects, assertThrows } from "@std/assert";
import { adopt, AskError, connect, type Socket } from "@troupe/actors";
import { ANY_PORT, ask, echo, protocol, take, tempDir } from "../io/helpers.ts";
import { certify } from "../io/certificates.ts";
import { Host } from "./actors.ts";
import { dial, socketPair, startHosts } from "./helpers.ts";

Deno.test("a socket is adopted on the core that it is sent to", async () => {
  await using engine = await startHosts();
  const acceptor = await engine.host(0);
  for (const core of [0, 1]) {
    await using client = await dial(await acceptor.ask.accept(ANY_PORT, await engine.host(core)));
    assertEquals(await ask(client, "core"), `${core}`);
    assertEquals(await ask(client, "peer"), `${client.localAddress.uri} undefined`);
  }
});

Deno.test("a Unix socket crosses cores", async () => {
  using directory = tempDir();
  await using engine = await startHosts();
  const [acceptor, host] = [await engine.host(0), await engine.host(1)];
  await using client = await dial(await acceptor.ask.accept(`unix://${directory.path}/s`, host));
  assertEquals(await ask(client, "core"), "1");
});

Deno.test("a TLS socket crosses cores with what it negotiated", async () => {
  const { cert, key } = await certify();
  await using engine = await startHosts();
  const [acceptor, host] = [await engine.host(0), await engine.host(1)];
  const tls = { cert, key, alpnProtocols: ["echo"] };
  const { uri } = await acceptor.ask.accept("stcp://127.0.0.1:0", host, { tls });
  await using client = await connect(uri, {
    protocol,
    tls: { caCerts: [cert], alpnProtocols: ["echo"] },
  });
  assertEquals(await ask(client, "core"), "1");
  assertEquals(await ask(client, "peer"), `${client.localAddress.uri} echo`);
});

Deno.test("a socket can be at any depth of a message, and twice in it", async () => {
  await using engine = await startHosts();
  const { socket, client } = await socketPair();
  const inside = new Map<string, [Set<Socket>]>([["socket", [new Set([socket])]]]);
  assert(await (await engine.host(1)).ask.takeNested({ inside, again: socket }));
  assertEquals(await ask(client, "core"), "1");
  await client.close();
});

Deno.test("a socket can be an argument of spawn", async () => {
  await using engine = await startHosts();
  const { socket, client } = await socketPair();
  const host = await engine.spawn(Host, { args: [engine.gate, socket], core: 1 });
  assertEquals(await ask(client, "core"), "1");
  await host.stop();
  assertEquals((await client.closed).kind, "peer");
});

Deno.test("a socket can be a result, for an actor and for the main thread", async () => {
  await using engine = await startHosts();
  const [keeper, host] = [await engine.host(0), await engine.host(1)];
  await using first = await dial(await keeper.ask.accept(ANY_PORT));
  await engine.gate.ask.reached();
  engine.gate.tell.open();
  await using _adopted = adopt(await keeper.ask.give(), { protocol, onMessage: echo });
  assertEquals(await ask(first, "core"), "core");

  const { socket, client } = await socketPair();
  keeper.tell.keep(socket);
  await keeper.ask.report();
  await host.ask.fetchFrom(keeper);
  await keeper.stop();
  assertEquals(await ask(client, "core"), "1");
  await client.close();
});

for (const route of [[1, 2, 1], [1, 2, 0], [0, 0, 1], [1, 0, 2]]) {
  Deno.test(`a socket of core 0 can pass through cores ${route}, and outlives them`, async () => {
    await using engine = await startHosts(3);
    const acceptor = await engine.host(0);
    const hosts = await Promise.all(route.map((core) => engine.host(core)));
    await using client = await dial(await acceptor.ask.accept(ANY_PORT));
    client.send("sent before it had an owner");
    await engine.gate.ask.reached();
    engine.gate.tell.open();
    hosts[0].tell.pass(await acceptor.ask.give(), hosts.slice(1));
    assertEquals(await take(client, 1), ["sent before it had an owner"]);
    await Promise.all([acceptor, ...hosts.slice(0, -1)].map((host) => host.stop()));
    assertEquals(await ask(client, "core"), `${route.at(-1)}`);
    await hosts.at(-1)!.stop();
    assertEquals(await Array.fromAsync(client), []);
  });
}

Deno.test("a socket that has come home no longer needs the engine", async () => {
  await using engine = await startHosts();
  engine.gate.tell.open();
  const keeper = await engine.host(1);
  const { socket, client } = await socketPair();
  keeper.tell.keep(socket);
  await using _adopted = adopt(await keeper.ask.give(), { protocol, onMessage: echo });
  await engine.stop();
  assertEquals(await ask(client, "echo"), "echo");
  await client.close();
});

Deno.test("a socket that is never delivered closes", async (t) => {
  await using engine = await startHosts();
  const closes = (name: string, lose: (socket: Socket) => unknown) =>
    t.step(name, async () => {
      const { socket, client } = await socketPair();
      await lose(socket);
      assertEquals((await client.closed).kind, "peer");
    });

  await closes("to an actor that is gone", async (socket) => {
    const host = await engine.host(1);
    await host.stop();
    host.tell.take(socket);
    assertEquals(typeof (await engine.deadLetters.reach(1))[0].args[0], "string");
  });
  await closes("to a method that does not exist", async (socket) => {
    const stranger = engine.gate as unknown as Awaited<ReturnType<typeof engine.host>>;
    await assertRejects(() => stranger.ask.take(socket), TypeError, "no such method");
  });
  await closes("to a spawn that fails", async (socket) => {
    await engine.host(0, { name: "taken" });
    await assertRejects(() => engine.spawn(Host, { args: [engine.gate, socket], name: "taken" }));
  });
  await closes("to a full mailbox", async (socket) => {
    const host = await engine.host(1, { mailboxLimit: 1 });
    host.tell.hold();
    host.tell.note("fills it");
    await assertRejects(() => host.ask.take(socket), AskError, "full");
  });
  await closes("as a result that nobody waits for any more", async (socket) => {
    const host = await engine.host(1);
    host.tell.keep(socket);
    await assertRejects(() => host.with({ timeout: 1 }).ask.giveLate(), AskError);
    engine.gate.tell.open();
  });
  await closes("queued behind a failure", async (socket) => {
    const host = await engine.host(1);
    host.tell.failAfterGate();
    host.tell.take(socket);
  });
  await closes("to an engine that has stopped", async (socket) => {
    const host = await engine.host(1);
    await engine.stop();
    host.tell.take(socket);
  });
});

Deno.test("a socket that is never adopted closes with its holder, or on request", async () => {
  await using engine = await startHosts();
  engine.gate.tell.open();
  const host = await engine.host(1);
  const [kept, refused] = [await socketPair(), await socketPair()];
  host.tell.keep(kept.socket);
  host.tell.turnAway(refused.socket);
  assertEquals((await refused.client.closed).kind, "peer");
  await host.stop();
  assertEquals((await kept.client.closed).kind, "peer");
});

Deno.test("a socket that is queued across a restart reaches the next instance", async () => {
  await using engine = await startHosts();
  const host = await engine.host(1, { supervise: {} });
  const { socket, client } = await socketPair();
  host.tell.failAfterGate();
  host.tell.take(socket);
  await engine.gate.ask.reached();
  engine.gate.tell.open();
  assertEquals(await ask(client, "core"), "1");
  assertEquals((await engine.stats()).cores[1].restarts, 1);
  await client.close();
});

Deno.test("a send that is refused leaves the socket usable, and one that is not spends it", async () => {
  await using engine = await startHosts();
  const host = await engine.host(1);
  const { socket, client } = await socketPair();
  assertThrows(() => engine.broadcast(Host).take(socket), TypeError, "Socket");
  await assertRejects(
    () => engine.spawn(Host, { args: [engine.gate, socket], supervise: {} }),
    TypeError,
    "Socket",
  );
  assertThrows(() => host.tell.take(socket, (() => {}) as never), TypeError, "args[1]");

  host.tell.take(socket);
  assertThrows(() => host.tell.take(socket), TypeError, "only once");
  assertThrows(() => adopt(socket, { protocol }), TypeError, "only once");
  socket.close();
  assertEquals(await ask(client, "core"), "1");
  await client.close();
});
