import { assert, assertEquals, assertMatch, assertThrows } from "@std/assert";
import { parseUri } from "../../io/address.ts";
import { connect, type Connection, serve } from "../../io/mod.ts";
import { serveFor } from "../../io/openers.ts";
import { json, ProtocolError, raw, sizePrefixed, text } from "../../protocols/mod.ts";
import {
  ANY_PORT,
  ask,
  closeEvents,
  echo,
  Events,
  protocol,
  runProgram,
  SerialOwner,
  take,
  tempDir,
  utf8,
} from "./helpers.ts";

const UDP = "udp://127.0.0.1:0";
const rawSocket = () => Deno.listenDatagram({ transport: "udp", hostname: "127.0.0.1", port: 0 });

Deno.test("a 60 KB datagram arrives whole, and one too large throws", async () => {
  await using server = await serve(UDP, { protocol, onMessage: echo });
  await using client = await connect(server.address.uri, { protocol });
  assertThrows(() => client.send("x".repeat(65_507)), ProtocolError, "65508 bytes");
  for (const size of [60_000, 65_506]) {
    assertEquals((await ask(client, "x".repeat(size))).length, size);
  }
});

Deno.test("each send is one datagram, and a bad one affects no other", async () => {
  const owner = new SerialOwner();
  await using server = await serveFor(owner, UDP, {
    protocol: text(sizePrefixed({ bytes: 1 })),
    onMessage: echo,
  });
  const to = { transport: "udp", hostname: "127.0.0.1", port: server.address.port } as const;
  const [noisy, other] = [rawSocket(), rawSocket()];
  for (const datagram of ["\x09cut", "", "\x01a\x01b"]) await noisy.send(utf8(datagram), to);
  await other.send(utf8("\x01c"), to);
  const replies = [await noisy.receive(), await noisy.receive(), await other.receive()];
  assertEquals(replies.map(([bytes]) => bytes), ["\x01a", "\x01b", "\x01c"].map(utf8));
  assertMatch(await owner.warnings.next(), /Dropped a datagram.*3 of 9/);
  noisy.close();
  other.close();
});

Deno.test("datagrams behind one whose handler throws go to the source's next connection", async () => {
  const arrived = Promise.withResolvers<void>();
  await using server = await serveFor(new SerialOwner(), UDP, {
    protocol: json(),
    onMessage: (value, source) =>
      value === "bad" ? arrived.promise.then(() => JSON.parse("{")) : source.send(value),
  });
  await using client = await connect(server.address.uri, { protocol: json() });
  for (const value of ["bad", 1, 2]) client.send(value);
  setTimeout(arrived.resolve, 20);
  assertEquals(await take(client, 2), [1, 2]);
});

Deno.test("sendTo reaches an address that has sent nothing, and a client hears only its server", async () => {
  await using server = await serve(UDP, { protocol });
  await using stranger = await serve(UDP, { protocol });
  await using client = await connect(server.address.uri, { protocol });
  stranger.sendTo(client.localAddress, "from elsewhere");
  await stranger.close();
  assertEquals(stranger.sendTo(client.localAddress, "late"), false);
  server.sendTo(client.localAddress.uri, "hello");
  assertEquals(await take(client, 1), ["hello"]);
  await using stream = await serve(ANY_PORT, { protocol });
  assertThrows(() => stream.sendTo(client.localAddress, "x"), TypeError, "not for datagrams");
});

Deno.test("a full datagram server forgets its quietest peer", async () => {
  const forgotten = new Events<string>();
  await using server = await serve(UDP, {
    protocol,
    maxConnections: 2,
    onMessage: echo,
    onClose: ({ kind }, { remoteAddress }) => forgotten.push(`${kind} ${remoteAddress.uri}`),
  });
  await using a = await connect(server.address.uri, { protocol });
  await using b = await connect(server.address.uri, { protocol });
  await using c = await connect(server.address.uri, { protocol });
  for (const client of [a, b, a, c]) assertEquals(await ask(client, "hi"), "hi");
  assertEquals(forgotten.all, [`overflow ${b.localAddress.uri}`]);
});

Deno.test("a source that falls silent is forgotten, and can come back", async () => {
  const closes = closeEvents();
  await using server = await serve(UDP, {
    protocol,
    idleTimeout: 50,
    onMessage: echo,
    onClose: closes.push,
  });
  await using client = await connect(server.address.uri, { protocol });
  await ask(client, "a");
  assertEquals([(await closes.next()).kind, server.connections.size], ["timeout", 0]);
  assertEquals(await ask(client, "b"), "b");
});

Deno.test("a Unix datagram server removes its file", async () => {
  using directory = tempDir();
  await (await serve(`unix://${directory.path}/s`, { protocol, datagram: true })).close();
  assertEquals([...Deno.readDirSync(directory.path)], []);
});

Deno.test("UDP works without the unstable flag, and lets the process end", async () => {
  const output = await runProgram(
    `console.log(typeof Deno.listenDatagram);
     for (const uri of ["${UDP}", "udp://[::1]:0"]) {
       await using server = await serve(uri, { protocol, onMessage: (line, c) => c.send(line) });
       await using client = await connect(server.address.uri, { protocol });
       client.send("x".repeat(60_000));
       for await (const line of client) { console.log(line.length); break; }
       await serve(server.address.uri, { protocol }).catch((error) => console.log(error.name));
     }`,
    ["--allow-net=127.0.0.1,[::1]"],
  );
  assertEquals(output, ["undefined", "60000", "AddrInUse", "60000", "AddrInUse"]);
});

Deno.test("Unix datagrams flow both ways at once, beyond what the system queues", async () => {
  using directory = tempDir();
  const options = { protocol, datagram: true };
  await using server = await serve(`unix://${directory.path}/s`, { ...options, onMessage: echo });
  const sent = Array.from({ length: 1500 }, (_, i) => `${i}`);
  await Promise.all([1, 2].map(async () => {
    await using client = await connect(server.address.uri, options);
    for (const line of sent) client.send(line);
    assertEquals(await take(client, sent.length), sent);
  }));
});

Deno.test("a closed server's address is free at once", async () => {
  for (let uri of [UDP, ANY_PORT]) {
    for (let i = 0; i < 5; i++) {
      await using server = await serve(uri, { protocol, onMessage: echo });
      await using client = await connect(uri = server.address.uri, { protocol });
      assertEquals(await ask(client, "hi"), "hi");
    }
  }
});

Deno.test("every spelling of a peer's address means its one connection", async () => {
  for (const uri of [UDP, "udp://[::]:0"]) {
    const opened = new Events<Connection<string>>();
    await using server = await serve(uri, { protocol, onOpen: opened.push, onMessage: echo });
    await using client = await connect(`udp://127.0.0.1:${server.address.port}`, { protocol });
    await ask(client, "hi");
    const hosts = ["127.0.0.1", "127.1", "[::ffff:127.0.0.1]", "[::FFFF:7f00:1]", "LocalHost"];
    const spellings = hosts.map((host) => `udp://${host}:${client.localAddress.port}`);
    for (const address of [(await opened.next()).remoteAddress, ...spellings]) {
      assert(server.sendTo(address, "again"));
      assertEquals(await take(client, 1), ["again"]);
    }
    assertEquals(opened.all.length, 1);
  }
});

Deno.test("sendTo by name copies at once, keeps the order, and gets its answer on that connection", async () => {
  const heard = new Events<number[]>();
  await using other = await serve(UDP, {
    protocol: json<number[]>(),
    onMessage: (value, source) => (heard.push(value), source.send(value)),
  });
  const answers = new Events<unknown>();
  const server = await serve(UDP, { protocol: json(), onMessage: answers.push });
  const named = `udp://localhost:${other.address.port}`;
  assertThrows(() => server.sendTo(named, "x".repeat(70_000)), ProtocolError, "the most is");
  for (const value = [0]; value[0] < 3; value[0]++) server.sendTo(named, value);
  assertEquals([await answers.next(), await answers.next(), await answers.next()], [[0], [1], [2]]);
  assertEquals(server.connections.size, 1);
  server.sendTo(named, [3]);
  await server.close();
  while ((await heard.next())[0] !== 3);
});

Deno.test("empty datagrams travel both ways, in their place, and before a close", async () => {
  const heard = new Events<Uint8Array>();
  await using server = await serve(UDP, {
    protocol: raw(),
    onMessage: (bytes, source) => (heard.push(bytes), source.send(bytes)),
  });
  const client = await connect(server.address.uri, { protocol: raw() });
  const sent = ["", "a", "", "", "bc"].map(utf8);
  for (const bytes of sent) client.send(bytes);
  assertEquals(await take(client, sent.length), sent);
  client.send(utf8(""));
  await client.close();
  for (const bytes of [...sent, utf8("")]) assertEquals(await heard.next(), bytes);
});

Deno.test("an IPv6 address may have a zone, written bare or as in a URI", async () => {
  for (const scheme of ["udp", "tcp"]) {
    await using server = await serve(`${scheme}://[::1%1]:0`, { protocol, onMessage: echo });
    for (const zone of ["%1", "%251"]) {
      await using client = await connect(`${scheme}://[::1${zone}]:${server.address.port}`, {
        protocol,
      });
      assertEquals(await ask(client, "hi"), "hi");
    }
  }
  const { hostname, uri } = parseUri("use", "udp://[FE80::1%eth0]:5");
  assertEquals([hostname, uri], ["fe80::1%eth0", "udp://[fe80::1%25eth0]:5"]);
  assertEquals(parseUri("use", uri).hostname, hostname);
});
