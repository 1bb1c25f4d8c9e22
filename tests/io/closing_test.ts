import { assert, assertEquals, assertMatch, assertRejects } from "@std/assert";
import { once } from "node:events";
import { createConnection } from "node:net";
import { connect, type Connection, serve } from "../../io/mod.ts";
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
  rawClient,
  rawText,
  rawWrite,
  runProgram,
  shell,
  take,
  tempDir,
  utf8,
} from "./helpers.ts";

const identity = await certify();
const linux = Deno.build.os === "linux";

/** A server and a client over `scheme`, both without callbacks. */
async function pair(scheme: string, options = {}) {
  const secure = scheme === "stcp";
  const opened = new Events<Connection<string>>();
  const server = await serve(`${scheme}://127.0.0.1:0`, {
    protocol,
    tls: secure ? identity : undefined,
    onOpen: opened.push,
  });
  const tls = secure ? { caCerts: [identity.cert] } : undefined;
  const client = await connect(server.address.uri, { protocol, tls, ...options });
  const accepted = await opened.next();
  return {
    client,
    accepted,
    [Symbol.asyncDispose]: () => (client.abort(), server[Symbol.asyncDispose]()),
  };
}

Deno.test("a large reply survives input that comes long after the close", async () => {
  const reply = "x".repeat(MIB);
  const closes = closeEvents();
  await using server = await serve(ANY_PORT, {
    protocol,
    onOpen: (connection) => void (connection.send(reply), connection.close()),
    onClose: closes.push,
  });
  const conn = await rawClient(server.address);
  await delay(1200);
  await rawWrite(conn, utf8("heartbeat\n"));
  assertEquals(closes.all, []);
  assertEquals((await rawText(conn)).length, reply.length + 1);
  assertEquals(await closes.next(), { kind: "local", unsent: 0 });
});

Deno.test("after a small reply, close does not wait for the peer, but the socket does", async () => {
  using deaf = deafListener();
  const client = await connect(deaf.uri, { protocol, closeTimeout: Infinity });
  const peer = await deaf.accept();
  client.send("bye");
  assertEquals(await client.close(), { kind: "local", unsent: 0 });
  // A closed socket would answer the first with a reset, and fail the next.
  for (let i = 0; i < 3; i++) await rawWrite(peer, utf8("heartbeat\n")).then(() => delay(10));
  assertEquals(await rawText(peer), "bye\n");
});

Deno.test("a socket that waits alone keeps no process alive", async () => {
  using deaf = deafListener();
  const output = await runProgram(
    `const client = await connect("${deaf.uri}", { protocol, closeTimeout: 600_000 });
     client.send("bye");
     console.log((await client.close()).kind);`,
    ["--allow-net=127.0.0.1"],
  );
  assertEquals(output, ["local"]);
});

Deno.test("a peer that never closes is left at closeTimeout, as a time-out if it was still sending", async () => {
  using deaf = deafListener();
  for (const [talks, kind] of [[false, "local"], [true, "timeout"]] as const) {
    const client = await connect(deaf.uri, { protocol, closeTimeout: 500 });
    using peer = await deaf.accept();
    client.send("x".repeat(66_000));
    const closed = client.close();
    const talking = talks
      ? setInterval(() => peer.write(utf8(".")).catch(() => {}), 10)
      : undefined;
    assertEquals((await closed).kind, kind);
    clearInterval(talking);
  }
});

for (const side of ["client", "accepted"] as const) {
  Deno.test(`over TLS, an abort by the ${side} end delivers no stump, and looks like no close`, async () => {
    await using ends = await pair("stcp");
    const [sender, receiver] = side === "client"
      ? [ends.client, ends.accepted]
      : [ends.accepted, ends.client];
    const line = "x".repeat(3 * MIB);
    for (let i = 0; i < 10; i++) sender.send(line);
    await take(receiver, 1);
    sender.abort();
    try {
      for await (const received of receiver) assert(received === line);
    } catch (error) {
      assertMatch((error as Error).message, /went away/);
    }
    assert((await receiver.closed).error !== undefined);
  });
}

Deno.test("over TLS, a time-out looks like no close either", async () => {
  await using ends = await pair("stcp", { idleTimeout: 50 });
  const { kind, error } = await ends.accepted.closed;
  assertEquals([kind, error?.name], ["peer", "UnexpectedEof"]);
});

Deno.test("over TLS, an overflow looks like no close, even if close follows at once", async () => {
  await using ends = await pair("stcp", { maxUnsent: 10, onClose() {} });
  while (ends.client.send("too much"));
  assertEquals((await ends.client.close()).kind, "overflow");
  assertEquals((await ends.accepted.closed).error?.name, "UnexpectedEof");
});

Deno.test("a handshake that times out frees its socket at once", async () => {
  using deaf = deafListener();
  await assertRejects(
    () => connect(`s${deaf.uri}`, { protocol, handshakeTimeout: 50 }),
    Deno.errors.TimedOut,
  );
  using peer = await deaf.accept();
  await assertRejects(async () => {
    for (;;) await rawWrite(peer, Uint8Array.of(0x16)).then(() => delay(5));
  });
});

Deno.test("a reset that a write finds first still cuts no line short", async () => {
  const seen = new Events<string>();
  const closes = closeEvents();
  const gone = Promise.withResolvers<void>();
  await using server = await serve(ANY_PORT, {
    protocol,
    async onMessage(line, connection) {
      seen.push(line);
      await gone.promise;
      while (connection.send("anyone there?")) await delay(5);
    },
    onClose: closes.push,
  });
  const socket = createConnection(server.address.port, server.address.hostname);
  socket.write("whole\nhal");
  await seen.next();
  await once(socket.resetAndDestroy(), "close");
  gone.resolve();
  assertMatch((await closes.next()).error!.message, /3 of its bytes.*reset/);
  assertEquals(seen.all, ["whole"]);
});

for (const scheme of ["tcp", "stcp"]) {
  Deno.test(`over ${scheme}, end flushes and closes the sending side, and replies still come`, async () => {
    await using ends = await pair(scheme);
    const { client, accepted } = ends;
    const big = "x".repeat(6 * MIB);
    client.send(big);
    client.send("last");
    const ended = client.end();
    assertEquals(client.send("late"), false);
    await assertRejects(() => client.ready(), Deno.errors.NotConnected, "end()");
    for await (const line of accepted) accepted.send(`${line.length}`);
    await ended;
    assertEquals(await Array.fromAsync(client), [`${big.length}`, "4"]);
    const orderly = { kind: "peer", unsent: 0 };
    assertEquals([await client.closed, await accepted.closed], [orderly, orderly]);
    await client.end();
  });
}

Deno.test("end settles although the peer never reads, once the connection is closed", async () => {
  using deaf = deafListener();
  const client = await connect(deaf.uri, { protocol });
  for (let i = 0; i < 24; i++) client.send("x".repeat(MIB));
  const ended = client.end();
  client.abort();
  await ended;
  assertEquals((await client.closed).unsent, 24 * (MIB + 1));
});

Deno.test("end closes a file that is being written", async () => {
  using directory = tempDir();
  const file = await connect(`file://${directory.path}/log`, { protocol, mode: "write" });
  file.send("only");
  await file.end();
  assertEquals([(await file.closed).kind, Deno.readTextFileSync(`${directory.path}/log`)], [
    "local",
    "only\n",
  ]);
});

Deno.test("onIdle runs in place of closing, each period, and one at a time", async () => {
  let beats = 0, inside = 0;
  await using server = await serve(ANY_PORT, {
    protocol,
    idleTimeout: 20,
    onMessage: echo,
    async onIdle(connection) {
      connection.send(`beat ${++beats} of ${++inside}`);
      await delay(70);
      inside--;
      if (beats === 3) connection.close();
    },
  });
  const client = await connect(server.address.uri, { protocol });
  assertEquals(await Array.fromAsync(client), ["beat 1 of 1", "beat 2 of 1", "beat 3 of 1"]);
  await assertRejects(
    () => serve(ANY_PORT, { protocol, onIdle() {} }),
    TypeError,
    "without idleTimeout",
  );
});

Deno.test("onIdle also runs beside a loop inside onOpen, one at a time", async () => {
  let inside = 0;
  await using server = await serve(ANY_PORT, {
    protocol,
    idleTimeout: 20,
    onOpen: (connection) => Array.fromAsync(connection),
    onIdle: (connection) => (connection.send(`${++inside}`), delay(70).then(() => inside--)),
  });
  await using client = await connect(server.address.uri, { protocol });
  assertEquals(await take(client, 3), ["1", "1", "1"]);
});

Deno.test("keepAlive arms the system's timer on both ends", { ignore: !linux }, async () => {
  for (const keepAlive of [true, false]) {
    await using server = await serve(ANY_PORT, { protocol, keepAlive, onMessage: echo });
    await using client = await connect(server.address.uri, { protocol, keepAlive });
    await ask(client, "hi");
    const port = `:${client.localAddress.port.toString(16).toUpperCase().padStart(4, "0")} `;
    // The sixth column names the timer: 02 is keep-alive, and 01 awaits an acknowledgement.
    const timers = async () =>
      (await shell(".", "cat /proc/net/tcp")).split("\n").filter((row) => row.includes(port))
        .map((row) => row.trim().split(/ +/)).filter((row) => row[3] === "01").map((row) =>
          row[5].slice(0, 2)
        );
    let found;
    do found = await timers(); while (found.includes("01") || found.length !== 2);
    assertEquals(found, keepAlive ? ["02", "02"] : ["00", "00"]);
  }
  await assertRejects(
    () => serve("udp://127.0.0.1:0", { protocol, keepAlive: true }),
    TypeError,
    "tcp://",
  );
});
