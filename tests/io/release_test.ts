import { assert, assertEquals, assertRejects, assertThrows } from "@std/assert";
import { Buffer } from "node:buffer";
import {
  adopt,
  connect,
  type Connection,
  json,
  lines,
  serve,
  type Socket,
  upgradeWebSocket,
} from "@troupe/actors";
import { serveFor } from "../../io/openers.ts";
import { adoptFor } from "../../io/owned.ts";
import { CLOSE, frameOf, RawPeer, TEXT } from "../http/raw_peer.ts";
import { certify } from "./certificates.ts";
import {
  ANY_PORT,
  ask,
  closeEvents,
  deafListener,
  delay,
  echo,
  Events,
  MIB,
  protocol,
  SerialOwner,
  take,
} from "./helpers.ts";

const identity = await certify();
const WAYS = ["tcp", "stcp", "ws", "wss", "upgrade"];

/** A server of that kind, and a client of it. */
async function pair(
  way: string,
  options: Parameters<typeof adopt<string>>[1],
  owner = new SerialOwner(),
) {
  const stack = new AsyncDisposableStack();
  const isSecure = way === "stcp" || way === "wss";
  let uri;
  if (way === "upgrade") {
    const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, (request) => {
      const { socket, response } = upgradeWebSocket(request);
      adoptFor(owner, socket, options);
      return response;
    });
    uri = `ws://127.0.0.1:${stack.use(server).addr.port}`;
  } else {
    const tls = isSecure ? identity : undefined;
    uri = stack.use(await serveFor(owner, `${way}://127.0.0.1:0`, { ...options, tls })).address.uri;
  }
  const tls = isSecure ? { caCerts: [identity.cert] } : undefined;
  return Object.assign(stack, { client: stack.use(await connect(uri, { protocol, tls })), uri });
}

for (const way of WAYS) {
  Deno.test(`release over ${way} flushes, and passes on pipelined input, again and again`, async () => {
    const closes = closeEvents();
    const welcome = "w".repeat(MIB);
    const desk = (number: number) => ({
      protocol,
      onClose: closes.push,
      async onMessage(line: string, connection: Connection<string>) {
        if (line !== "next") return connection.send(`${number} ${line}`);
        if (number === 0) connection.send(welcome);
        const releasing = connection.release();
        assertEquals(connection.send("too late"), false);
        const socket = await releasing;
        assertEquals([socket.remoteAddress, socket.tls], [
          connection.remoteAddress,
          connection.tls,
        ]);
        // Nor does this reach the socket.
        connection.abort();
        adopt(socket, desk(number + 1));
      },
    });
    await using both = await pair(way, desk(0));
    const expected = [welcome];
    both.client.send("next");
    for (let i = 0; i < 600; i++) {
      const line = `${i}`.padEnd(i % 7 * 300, "é");
      both.client.send(line);
      expected.push(`${1 + Math.floor(i / 100)} ${line}`);
      if (i % 100 === 99) both.client.send("next");
    }
    assertEquals(await take(both.client, expected.length), expected);
    assertEquals(await ask(both.client, "last"), "7 last");
    assertEquals(closes.all, Array(7).fill({ kind: "local", unsent: 0 }));
  });

  Deno.test(`release over ${way} keeps a read that is under way, and a message that waits for its turn`, async () => {
    for (const waits of [false, true]) {
      const owner = new SerialOwner();
      const opened = new Events<Connection<string>>();
      await using both = await pair(way, { protocol, onOpen: opened.push, onMessage: echo }, owner);
      const first = await opened.next();
      assertEquals(await ask(both.client, "before"), "before");
      await owner.hold(async () => {
        if (waits) {
          both.client.send("one");
          // This makes it read ahead, over the bytes of that message.
          first.closed;
          await delay(120);
        }
        const socket = await first.release();
        if (!waits) both.client.send("one");
        both.client.send("two");
        assertEquals(await take(adopt(socket, { protocol }), 2), ["one", "two"]);
      });
    }
  });
}

for (const way of ["ws", "upgrade"]) {
  Deno.test(`release over ${way} keeps the rest of a message, its parts and the close frame`, async () => {
    const sockets = new Events<Socket>();
    await using both = await pair(way, {
      protocol,
      onMessage: (_, connection) => connection.release().then(sockets.push),
    });
    using peer = await RawPeer.upgrade(both.uri);
    await peer.write(Buffer.concat([frameOf(TEXT, "login\na\r\nb"), frameOf(TEXT, "in ", false)]));
    const second = adopt(await sockets.next(), { protocol });
    assertEquals(await take(second, 2), ["a", "b"]);
    // A read that finds only a part.
    const waiting = second[Symbol.asyncIterator]().next();
    const third = adopt(await second.release(), { protocol });
    assertEquals((await waiting).done, true);
    await peer.write(
      Buffer.concat([frameOf(0, "parts"), frameOf(CLOSE, Uint8Array.of(15, 161, 33))]),
    );
    assertEquals(await Array.fromAsync(third), ["in parts"]);
    const { code, reason } = await third.closed;
    assertEquals([code, reason], [4001, "!"]);
  });
}

Deno.test("a released socket takes another protocol, and outlives its server and a half-close", async () => {
  const sockets = new Events<Socket>();
  const server = await serve(ANY_PORT, {
    protocol,
    onMessage: (_, connection) => connection.release().then(sockets.push),
  });
  const client = await connect(server.address.uri, { protocol: lines() });
  client.send("login");
  client.send("[1]");
  await client.end();
  const socket = await sockets.next();
  await server.close();
  adopt(socket, { protocol: json(), onMessage: (value, peer) => peer.send({ value }) });
  assertEquals(await Array.fromAsync(client), ['{"value":[1]}']);
});

Deno.test("release says why it cannot, and closes a connection that does not flush", async () => {
  using deaf = deafListener();
  const stuck = await connect(deaf.uri, { protocol, closeTimeout: 50 });
  for (let i = 0; i < 16; i++) stuck.send("x".repeat(MIB));
  await assertRejects(() => stuck.release(), Deno.errors.NotConnected, "(timeout)");
  assert((await stuck.closed).unsent > 0);
  await assertRejects(() => stuck.release(), Deno.errors.NotConnected, "closed");

  const aborted = await connect(deaf.uri, { protocol });
  const releasing = aborted.release();
  aborted.abort();
  await assertRejects(() => releasing, Deno.errors.NotConnected);

  await using datagrams = await connect("udp://127.0.0.1:9", { protocol });
  await assertRejects(() => datagrams.release(), TypeError, "no sockets");
});

for (const way of ["tcp", "ws"]) {
  Deno.test(`unsent over ${way} shows a slow reader, and falls as it reads`, async () => {
    const opened = new Events<Connection<string>>();
    await using both = await pair(way, { protocol, onOpen: opened.push, onMessage() {} });
    const connection = await opened.next();
    assertEquals(connection.unsent, 0);
    for (let i = 0; i < 96; i++) connection.send("x".repeat(MIB / 4));
    await delay(50);
    assert(connection.unsent > MIB && connection.unsent < 25 * MIB, `${connection.unsent}`);
    await take(both.client, 96);
    while (connection.unsent > 0) await delay(1);
  });
}

Deno.test("setIdleTimeout starts, replaces and ends the limit", async () => {
  const closes = closeEvents();
  await using server = await serve(ANY_PORT, {
    protocol,
    onMessage(line, connection) {
      for (const ms of line.split(" ")) connection.setIdleTimeout(Number(ms));
      connection.send("ok");
    },
    onClose: closes.push,
  });
  await using spared = await connect(server.address.uri, { protocol });
  await using silent = await connect(server.address.uri, { protocol });
  await ask(spared, "10 Infinity");
  await ask(silent, "60000 40");
  const { kind, error } = await closes.next();
  assertEquals([kind, /after \d+ ms/.exec(error!.message)?.[0]], ["timeout", "after 40 ms"]);
  assertEquals(await ask(spared, "Infinity"), "ok");
  assertThrows(() => spared.setIdleTimeout(0), RangeError, "idleTimeout");
});

Deno.test("a silent connection can be released any number of times", async () => {
  const opened = new Events<Connection<string>>();
  await using both = await pair("tcp", { protocol, onOpen: opened.push, onMessage: echo });
  let connection = await opened.next();
  for (let i = 0; i < 20_000; i++) {
    connection = adopt(await connection.release(), { protocol, onMessage: echo });
  }
  assertEquals([await ask(both.client, "one"), await ask(both.client, "two")], ["one", "two"]);
});
