import { assertEquals } from "@std/assert";
import { accept, connect, type Socket } from "@troupe/actors";
import { certify, fingerprintOf } from "../io/certificates.ts";
import { ask, Events, protocol, take } from "../io/helpers.ts";
import { socketPair, startHosts } from "./helpers.ts";

const root = await certify({ authority: true });
const [leaf, ada] = [await certify({ issuer: root }), await certify({ issuer: root })];
const trusting = { caCerts: [root.cert] };
const demanding = { ...leaf, clientCaCerts: [root.cert] };

Deno.test("a socket tells its peer's details after a hand-off", async () => {
  await using engine = await startHosts();
  const sockets = new Events<Socket>();
  await using listener = await accept("stcp://127.0.0.1:0", sockets.push, { tls: demanding });
  await using client = await connect(listener.address.uri, {
    protocol,
    tls: { ...ada, ...trusting },
  });
  const socket = await sockets.next();
  assertEquals(socket.tls!.peer!.fingerprint256, fingerprintOf(ada));
  assertEquals(await (await engine.host(1)).ask.describe(socket), [socket.tls, socket.tls]);
  assertEquals(await ask(client, "core"), "1");
});

Deno.test("a client with a bad certificate is never handed off", async () => {
  await using engine = await startHosts();
  const [acceptor, host] = [await engine.host(0), await engine.host(1)];
  const { uri } = await acceptor.ask.accept("stcp://127.0.0.1:0", host, { tls: demanding });
  const expired = await certify({ issuer: root, days: [-2, -1] });
  for (
    const identity of [
      {},
      await certify(),
      expired,
      await certify({ issuer: await certify({ authority: true }) }),
    ]
  ) {
    const client = await connect(uri, { protocol, tls: { ...identity, ...trusting } });
    client.send("work");
    assertEquals((await client.closed).error === undefined, false);
  }
  await using client = await connect(uri, { protocol, tls: { ...ada, ...trusting } });
  assertEquals(await ask(client, "core"), "1");
  assertEquals((await host.ask.report()).events, []);
});

Deno.test("startTls works on another core, and drops a plain message that waits for its turn", async () => {
  await using engine = await startHosts();
  const { socket, client } = await socketPair();
  const host = await engine.host(1);
  host.tell.take(socket);
  await ask(client, "echo");
  const upgraded = host.ask.upgrade(leaf);
  await engine.gate.ask.reached();
  client.send("smuggled");
  engine.gate.tell.open();
  assertEquals(await take(client, 1), ["go ahead"]);
  await client.startTls(trusting);
  await upgraded;
  assertEquals(await ask(client, "core"), "1");
  await client.close();
});
