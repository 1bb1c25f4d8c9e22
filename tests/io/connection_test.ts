import { assert, assertEquals, assertMatch, assertRejects, assertThrows } from "@std/assert";
import { createConnection } from "node:net";
import { connect, type Connection, serve } from "../../io/mod.ts";
import { serveFor } from "../../io/openers.ts";
import { json, lines, ProtocolError, sizePrefixed, text } from "../../protocols/mod.ts";
import {
  ANY_PORT,
  ask,
  closeEvents,
  delay,
  echo,
  Events,
  MIB,
  protocol,
  rawClient,
  rawText,
  rawWrite,
  SerialOwner,
  take,
  utf8,
} from "./helpers.ts";

async function requestThenHalfClose(
  server: { address: Parameters<typeof rawClient>[0] },
  request: string,
) {
  const conn = await rawClient(server.address);
  await rawWrite(conn, utf8(request));
  await conn.closeWrite();
  return await rawText(conn);
}

Deno.test("a client that half-closes gets the whole reply from an async handler", async () => {
  const closes = closeEvents();
  const padding = "x".repeat(4 * MIB);
  await using server = await serve(ANY_PORT, {
    protocol,
    async onMessage(line, connection) {
      await delay(line === "slow" ? 80 : 0);
      connection.send(line + padding);
    },
    onOpen: (connection) => void connection.closed,
    onClose: closes.push,
  });
  assert(await requestThenHalfClose(server, "slow\nfast") === `slow${padding}\nfast${padding}\n`);
  assertEquals(await closes.next(), { kind: "peer", unsent: 0 });
});

Deno.test("a client that half-closes gets the whole reply from a loop over the connection", async () => {
  await using server = await serve(ANY_PORT, {
    protocol,
    async onOpen(connection) {
      void connection.closed;
      await delay(80);
      for await (const line of connection) connection.send(await delay(80).then(() => line));
    },
  });
  assertEquals(await requestThenHalfClose(server, "a\nb\n"), "a\nb\n");
});

Deno.test("a loop in onOpen can answer after the client's input has ended", async () => {
  for (const awaitsClosed of [false, true]) {
    const closes = closeEvents();
    await using server = await serve(ANY_PORT, {
      protocol,
      async onOpen(connection) {
        if (awaitsClosed) void connection.closed;
        const all = await Array.fromAsync(connection);
        await delay(120);
        connection.send(`got ${all}`);
        if (awaitsClosed) await connection.closed;
      },
      onClose: closes.push,
    });
    for (const [request, reply] of [["a\nb", "got a,b\n"], ["", "got \n"]]) {
      assertEquals(await requestThenHalfClose(server, request), reply);
      assertEquals(await closes.next(), { kind: "peer", unsent: 0 });
    }
  }
});

Deno.test("an onOpen that waits for onClose after its loop holds it off for closeTimeout", async () => {
  const closed = Promise.withResolvers<unknown>();
  await using server = await serve(ANY_PORT, {
    protocol,
    closeTimeout: 100,
    async onOpen(connection) {
      connection.send((await Array.fromAsync(connection)).join());
      await closed.promise;
    },
    onClose: closed.resolve,
  });
  assertEquals(await requestThenHalfClose(server, "a\n"), "a\n");
  assertEquals(await closed.promise, { kind: "peer", unsent: 0 });
});

Deno.test("a busy handler pauses its own connection's reading, and no other's", async () => {
  const gate = Promise.withResolvers<void>();
  let handled = 0;
  await using server = await serve(ANY_PORT, {
    protocol,
    onMessage(line, connection) {
      if (line === "wait") return gate.promise;
      if (line.length > 10) handled++;
      else connection.send(line);
    },
  });
  await using flooder = await connect(server.address.uri, { protocol });
  flooder.send("wait");
  for (let i = 0; i < 32; i++) flooder.send("x".repeat(MIB));
  await using other = await connect(server.address.uri, { protocol });
  assertEquals(await ask(other, "hi"), "hi");
  assertEquals(
    await Promise.race([flooder.ready(), delay(150).then(() => "held back")]),
    "held back",
  );
  assertEquals(handled, 0);
  gate.resolve();
  assertEquals(await ask(flooder, "done"), "done");
  assertEquals(handled, 32);
});

Deno.test("callbacks run in order, one at a time, and none follows a close", async () => {
  const log = new Events<string>();
  await using server = await serve(ANY_PORT, {
    protocol,
    onOpen: () => delay(20).then(() => log.push("open")),
    async onMessage(line, connection) {
      if (line === "quit") await connection.close();
      log.push(line);
    },
    onClose: ({ kind }) => log.push(kind),
  });
  await requestThenHalfClose(server, "a\nquit\nb\n");
  while (await log.next() !== "local");
  assertEquals(log.all, ["open", "a", "quit", "local"]);
  assertEquals(server.connections.size, 0);
});

Deno.test("a throw, a rejection or bad input closes that connection only, after earlier replies", async () => {
  const owner = new SerialOwner();
  const closes = closeEvents();
  await using server = await serveFor(owner, ANY_PORT, {
    protocol: json(),
    onMessage(value, connection) {
      if (value === "throw") throw new Error("thrown");
      return value === "reject" ? Promise.reject("rejected") : connection.send(value);
    },
    onClose: closes.push,
  });
  await using bystander = await connect(server.address.uri, { protocol: json() });
  for (
    const [bad, kind, cause] of [
      ['"throw"', "error", /thrown/],
      ['"reject"', "error", /rejected/],
      ["{", "protocol", /JSON/],
    ] as const
  ) {
    assertEquals(await requestThenHalfClose(server, `1\n${bad}\n2\n`), "1\n");
    const reason = await closes.next();
    assertEquals(reason.kind, kind);
    assertMatch(reason.error!.message, cause);
  }
  assertEquals(owner.warnings.all.length, 2);
  assertEquals(await ask(bystander, 7), 7);
});

Deno.test("switchProtocol applies to the next frame of the same read", async () => {
  const binary = text(sizePrefixed({ bytes: 1 }));
  await using server = await serve(ANY_PORT, {
    protocol,
    onMessage(message, connection) {
      connection.send(message);
      if (message === "switch") connection.switchProtocol(binary);
    },
  });
  assertEquals(await requestThenHalfClose(server, "switch\n\x03a\nb"), "switch\n\x03a\nb");

  await using client = await connect(server.address.uri, { protocol });
  client.send("switch");
  client.switchProtocol(binary).send("a\nb");
  client.switchProtocol(protocol);
  assertEquals(await take(client, 1), ["switch"]);
  assertEquals(await take(client.switchProtocol(binary), 1), ["a\nb"]);
});

Deno.test("send throws only for a bad message, and gives false once closed", async () => {
  await using server = await serve(ANY_PORT, { protocol, onMessage: echo });
  const client = await connect(server.address.uri, { protocol });
  assertThrows(() => client.send("a\nb"), ProtocolError);
  assertEquals(await ask(client, "fine"), "fine");
  const closing = client.close();
  assertEquals(client.send("late"), false);
  await assertRejects(() => client.ready(), Deno.errors.NotConnected, "closed (local)");
  assertEquals([await closing, await client.closed], Array(2).fill({ kind: "local", unsent: 0 }));
});

Deno.test("abort during a read gives one close, with the size of what it dropped", async () => {
  await using server = await serve(ANY_PORT, { protocol });
  const closes = closeEvents();
  const client = await connect(server.address.uri, { protocol, onClose: closes.push });
  const reading = Array.fromAsync(client);
  client.send("1234");
  client.abort();
  client.abort();
  await client.close();
  assertEquals(await reading, []);
  assertEquals(closes.all, [{ kind: "local", unsent: 5 }]);
});

Deno.test("a close loses no output to a peer that is still sending", async () => {
  const reply = "x".repeat(8 * MIB);
  await using server = await serve(ANY_PORT, {
    protocol,
    onMessage(_, connection) {
      connection.send(reply);
      connection.close();
    },
  });
  const conn = await rawClient(server.address);
  await rawWrite(conn, utf8("more\n".repeat(2 * MIB)));
  assertEquals((await rawText(conn)).length, reply.length + 1);
});

Deno.test("a reset cuts no line short, and keeps the lines before it", async () => {
  const seen = new Events<string>();
  const closes = closeEvents();
  await using server = await serve(ANY_PORT, {
    protocol,

    onMessage: seen.push,
    onClose: closes.push,
  });
  const socket = createConnection(server.address.port, server.address.hostname);
  socket.write("whole\nhal");
  await seen.next();
  socket.resetAndDestroy();
  const { error } = await closes.next();
  assertMatch(error!.message, /3 of its bytes/);
  assert(error!.cause instanceof Deno.errors.ConnectionReset);
  assertEquals(seen.all, ["whole"]);
});

Deno.test("closed settles although nobody iterates, and the messages can still be read", async () => {
  await using server = await serve(ANY_PORT, {
    protocol,
    onOpen: (connection) => (connection.send("a"), connection.send("b"), connection.close()),
  });
  const unread = await connect(server.address.uri, { protocol });
  assertEquals((await unread.closed).kind, "peer");
  assertEquals(await Array.fromAsync(unread), ["a", "b"]);

  await using halfRead = await connect(server.address.uri, { protocol });
  await halfRead[Symbol.asyncIterator]().next();
  assertEquals((await halfRead.closed).kind, "peer");
  assertEquals(await Array.fromAsync(halfRead), ["b"]);
});

Deno.test("an iterator gives the good frames, then throws the fault", async () => {
  await using server = await serve(ANY_PORT, {
    protocol,
    onOpen: (connection) => (connection.send("1"), connection.send("{")),
  });
  const client = await connect(server.address.uri, { protocol: json() });
  assertEquals(await take(client, 1), [1]);
  await assertRejects(() => take(client, 1), ProtocolError, "JSON");
  assertEquals((await client.closed).kind, "protocol");
});

Deno.test("readable and writable pipe, and exclude onMessage", async () => {
  await using server = await serve(ANY_PORT, {
    protocol,
    onOpen: (connection) => connection.readable.pipeTo(connection.writable),
  });
  assertEquals(await requestThenHalfClose(server, "a\nb\n"), "a\nb\n");
  await using pushed = await connect(server.address.uri, { protocol, onMessage() {} });
  assertThrows(() => pushed.readable, TypeError, "onMessage");
});

Deno.test("closing a server flushes and closes its connections, and frees its port", async () => {
  const opened = new Events<Connection<string>>();
  const server = await serve(ANY_PORT, { protocol, onOpen: opened.push });
  const client = await connect(server.address.uri, { protocol: lines() });
  const accepted = await opened.next();
  assertEquals([...server.connections], [accepted]);
  assertEquals(accepted.remoteAddress, client.localAddress);
  accepted.send("bye");
  const [received, reason] = await Promise.all([Array.fromAsync(client), server.close()]);
  assertEquals([received, reason.kind, server.connections.size], [["bye"], "local", 0]);
  await (await serve(server.address.uri, { protocol })).close();
});
