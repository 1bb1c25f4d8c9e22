import { assertEquals, assertRejects } from "@std/assert";
import { type Connection, serve } from "@troupe/actors";
import { pathToFileURL } from "node:url";
import { ANY_PORT, ask, Events, protocol, take, tempDir, unusedUri } from "../io/helpers.ts";
import { Gate, Host, MIB, Waiter } from "./actors.ts";
import { dial, startHosts } from "./helpers.ts";

Deno.test("a stopping actor flushes what onStop sent, and frees its port", async () => {
  await using engine = await startHosts();
  const host = await engine.host();
  const address = await host.ask.serve(ANY_PORT);
  await using client = await dial(address);
  await ask(client, "echo");
  host.tell.sayOnStop("x".repeat(8 * MIB));
  const [received] = await Promise.all([Array.fromAsync(client), host.stop()]);
  assertEquals(received.map((line) => line.length), [8 * MIB]);
  await assertRejects(() => dial(address), Deno.errors.ConnectionRefused);
});

Deno.test("ctx.stop() in a callback sends its reply, and handles no more input", async () => {
  await using engine = await startHosts();
  const host = await engine.host();
  await using client = await dial(await host.ask.serve(ANY_PORT));
  for (const line of ["before", "stop", "after"]) client.send(line);
  assertEquals(await Array.fromAsync(client), ["before", "stop"]);
});

Deno.test("a callback that is cut short by its actor's stop is not logged as a fault", async () => {
  await using engine = await startHosts();
  const host = await engine.host();
  await using client = await dial(await host.ask.serve(ANY_PORT));
  await ask(client, "sleep");
  await host.stop();
  await client.closed;
  await engine.stop();
  assertEquals(engine.logs.entries, []);
});

Deno.test("a file is whole once the actor that wrote it is gone", async () => {
  using directory = tempDir();
  const [from, to] = ["from", "to"].map((name) => pathToFileURL(`${directory.path}/${name}`));
  const text = `${"x".repeat(999)}\n`.repeat(4000);
  await Deno.writeTextFile(from, text);
  await using engine = await startHosts();
  const waiter = await engine.spawn(Waiter);
  await waiter.ask.copy(from.href, to.href);
  await waiter.stop();
  assertEquals(await Deno.readTextFile(to) === text, true);
});

Deno.test("an actor's client reconnects until the actor stops", async () => {
  const opened = new Events<Connection<string>>();
  await using server = await serve(ANY_PORT, { protocol, onOpen: opened.push });
  await using engine = await startHosts();
  const host = await engine.host();
  await host.ask.dial(server.address.uri);
  (await opened.next()).abort();
  const second = await opened.next();
  assertEquals(await ask(second, "echo"), "echo");
  await host.stop();
  assertEquals((await second.closed).kind, "peer");
  assertEquals((await engine.stats()).cores[0].connections, 0);
});

Deno.test("an actor that is gone can open nothing", async () => {
  await using engine = await startHosts();
  const noted = await engine.spawn(Gate);
  const witness = await engine.spawn(Host, { args: [noted] });
  const waiter = await engine.spawn(Waiter);
  const uri = await unusedUri();
  await waiter.ask.serveAfterStop(uri, witness, engine.gate);
  await waiter.stop();
  engine.gate.tell.open();
  await noted.ask.reached();
  noted.tell.open();
  assertEquals((await witness.ask.report()).events, ["AbortError"]);
  await assertRejects(() => dial({ uri }), Deno.errors.ConnectionRefused);
});

for (const transport of ["tcp", "udp", "unix"]) {
  Deno.test(`a restarted actor binds its ${transport} address again`, async () => {
    using directory = tempDir();
    const uri = transport === "unix"
      ? `unix://${directory.path}/socket`
      : (await unusedUri()).replace("tcp", transport);
    await using engine = await startHosts();
    engine.gate.tell.open();
    const host = await engine.spawn(Host, { args: [engine.gate, uri], supervise: {} });
    for (let round = 0; round < 3; round++) {
      await using client = await dial({ uri });
      assertEquals(await ask(client, "echo"), "echo");
      host.tell.failAfterGate();
      await host.ask.report();
      if (transport !== "udp") assertEquals((await client.closed).kind, "peer");
    }
    assertEquals((await engine.stats()).cores.reduce((sum, core) => sum + core.restarts, 0), 3);
  });
}

Deno.test("input that waited for a failed instance does not reach the next", async () => {
  await using engine = await startHosts();
  const host = await engine.host(0, { supervise: {} });
  await using client = await dial(await host.ask.serve(ANY_PORT));
  await ask(client, "echo");
  host.tell.failAfterGate();
  await engine.gate.ask.reached();
  client.send("work");
  await engine.stats();
  engine.gate.tell.open();
  assertEquals(await Array.fromAsync(client), []);
  assertEquals((await host.ask.report()).events, []);
});

Deno.test("engine.stop() ends accepting at once, and connections when the mail is done", async () => {
  await using engine = await startHosts();
  const [host, other] = [await engine.host(), await engine.host()];
  const addresses = [await host.ask.serve(ANY_PORT), await other.ask.accept(ANY_PORT)];
  await using client = await dial(addresses[0]);
  await ask(client, "echo");
  // The mail that keeps the stop waiting is a request to a server of the test's.
  const requests = new Events<Connection<string>>();
  await using slow = await serve(ANY_PORT, { protocol, onMessage: (_, c) => requests.push(c) });
  const answer = (await engine.spawn(Waiter)).ask.request(slow.address.uri, "request");
  const request = await requests.next();

  host.tell.sayOnStop("goodbye");
  const stopped = engine.stop();
  for (const address of addresses) {
    // It rejects once the core has heard of the stop.
    await assertRejects(async () => {
      for (;;) (await dial(address)).abort();
    });
    await assertRejects(() => dial(address), Deno.errors.ConnectionRefused);
  }
  assertEquals(await ask(client, "still served"), "still served");
  request.send("reply");
  assertEquals(await answer, "reply".length);
  assertEquals(await take(client, 2), ["goodbye"]);
  await stopped;
});

Deno.test("stats count each connection on the core of the actor that has it", async () => {
  await using engine = await startHosts();
  const counts = async () => (await engine.stats()).cores.map((core) => core.connections);
  const [near, far] = [await engine.host(0), await engine.host(1)];
  const served = await near.ask.serve(ANY_PORT);
  const relayed = await near.ask.accept(ANY_PORT, far);
  const clients = await Promise.all([served, served, relayed].map(dial));
  for (const client of clients) await ask(client, "echo");
  assertEquals(await counts(), [2, 1]);
  await clients[0].close();
  await near.ask.firstClose();
  assertEquals(await counts(), [1, 1]);
  await Promise.all([near.stop(), far.stop()]);
  assertEquals(await counts(), [0, 0]);
  await Promise.all(clients.map((client) => client.closed));
});

Deno.test("with reusePort every core accepts", { ignore: Deno.build.os !== "linux" }, async () => {
  await using engine = await startHosts(3);
  const hosts = await Promise.all([0, 1, 2].map((core) => engine.host(core)));
  const address = await hosts[0].ask.serve(ANY_PORT, { reusePort: true });
  for (const host of hosts.slice(1)) await host.ask.serve(address.uri, { reusePort: true });
  const coresThatAnswer = async () => {
    const cores = new Set<string>();
    for (let i = 0; i < 60; i++) {
      await using client = await dial(address);
      cores.add(await ask(client, "core"));
    }
    return [...cores].sort();
  };
  assertEquals(await coresThatAnswer(), ["0", "1", "2"]);
  await hosts[0].stop();
  assertEquals(await coresThatAnswer(), ["1", "2"]);
});
