import { assert, assertEquals, assertMatch, assertRejects } from "@std/assert";
import { connect, serve } from "../../io/mod.ts";
import { connectFor, serveFor } from "../../io/openers.ts";
import { json } from "../../protocols/mod.ts";
import { certify } from "./certificates.ts";
import {
  ANY_PORT,
  ask,
  closeEvents,
  deafListener,
  echo,
  Events,
  MIB,
  protocol,
  rawWrite,
  SerialOwner,
  take,
  unusedUri,
  utf8,
} from "./helpers.ts";

const reconnect = { backoff: 5, maxBackoff: 20 };

Deno.test("one connection waits for a late server, and outlives its restart", async () => {
  const owner = new SerialOwner();
  const uri = await unusedUri();
  const log = new Events<string>();
  const connecting = connectFor(owner, uri, {
    protocol,
    reconnect,
    onOpen: () => log.push("open"),
    onClose: ({ kind }) => log.push(kind),
  });
  assertMatch(await owner.warnings.next(), /refused.*Trying again/);
  const first = await serve(uri, { protocol, onMessage: echo });
  const client = await connecting;
  client.closed.then(() => log.push("closed"));
  assertEquals(await ask(client, "a"), "a");
  await first.close();
  while (await log.next() !== "peer");
  assertEquals(client.send("lost"), false);

  await using _second = await serve(uri, { protocol, onMessage: echo });
  await client.ready();
  assertEquals(await ask(client, "b"), "b");
  await client.close();
  assertEquals(log.all, ["open", "peer", "open", "local", "closed"]);
  assertEquals(owner.resources.size, 0);
});

Deno.test("each link starts with the original protocol and no half frame", async () => {
  using listener = deafListener();
  await using client = await connect(listener.uri, { protocol, reconnect, onClose() {} });
  const first = await listener.accept();
  client.switchProtocol(json());
  await rawWrite(first, utf8('1\n{"half'));
  first.close();
  const received = take<unknown>(client, 2);
  using second = await listener.accept();
  await rawWrite(second, utf8("2\n"));
  assertEquals(await received, [1, "2"]);
});

Deno.test("output that a lost link did not take is dropped and counted", async () => {
  using listener = deafListener();
  const closes = closeEvents();
  await using client = await connect(listener.uri, { protocol, reconnect, onClose: closes.push });
  for (let i = 0; i < 24; i++) client.send("x".repeat(MIB));
  (await listener.accept()).close();
  assert((await closes.next()).unsent > MIB);
  await client.ready();
  client.send("fresh");
  using second = await listener.accept();
  const buffer = new Uint8Array(64);
  assertEquals(buffer.subarray(0, (await second.read(buffer))!), utf8("fresh\n"));
});

Deno.test("reconnecting ends after maxAttempts, or with a close", async () => {
  const owner = new SerialOwner();
  const server = await serve(ANY_PORT, { protocol, onMessage: echo });
  const limited = await connectFor(owner, server.address.uri, {
    protocol,
    reconnect: { ...reconnect, maxAttempts: 3 },
  });
  const closes = closeEvents();
  const patient = await connectFor(owner, server.address.uri, {
    protocol,
    reconnect: { backoff: 60_000 },
    onClose: closes.push,
  });
  await Promise.all([ask(limited, "a"), ask(patient, "a")]);
  await server.close();
  assertMatch((await limited.closed).error!.message, /refused/);
  await closes.next();
  const waiting = assertRejects(() => patient.ready(), Deno.errors.NotConnected);
  assertEquals((await patient.close()).kind, "local");
  await waiting;
  assertEquals([closes.all.length, owner.resources.size], [1, 0]);
});

Deno.test("a signal ends the first attempts, and a bad certificate is not tried again", async () => {
  const owner = new SerialOwner();
  const uri = await unusedUri();
  const signal = AbortSignal.timeout(30);
  await assertRejects(() => connectFor(owner, uri, { protocol, reconnect, signal }), DOMException);
  await using server = await serveFor(owner, "stcp://127.0.0.1:0", {
    protocol,
    tls: await certify(),
  });
  await assertRejects(
    () => connect(server.address.uri, { protocol, reconnect }),
    Error,
    "not trusted",
  );
});
