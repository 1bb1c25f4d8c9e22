import { assert, assertEquals, assertMatch, assertRejects } from "@std/assert";
import { pathToFileURL } from "node:url";
import { type ClientTlsOptions, connect, serve, type ServerTlsOptions } from "../../io/mod.ts";
import { serveFor } from "../../io/openers.ts";
import { certify } from "./certificates.ts";
import {
  ANY_PORT,
  ask,
  closeEvents,
  deafListener,
  delay,
  echo,
  MIB,
  protocol,
  rawClient,
  rawText,
  rawWrite,
  runProgram,
  SerialOwner,
  tempDir,
  utf8,
} from "./helpers.ts";

const SECURE = "stcp://127.0.0.1:0";
const root = await certify({ authority: true });
const leaf = await certify({ issuer: root });
const trusting = { caCerts: [root.cert] };

async function greet(serverTls: ServerTlsOptions, tls: ClientTlsOptions): Promise<string> {
  await using server = await serveFor(new SerialOwner(), SECURE, {
    protocol,
    tls: serverTls,
    onOpen: (connection) => connection.send(`speaking ${connection.alpnProtocol}`),
  });
  await using client = await connect(server.address.uri, { protocol, tls });
  return `${await ask(client, "")} and ${client.alpnProtocol}`;
}

const GREETING = "speaking undefined and undefined";

Deno.test("a bad certificate fails connect, and the error says what to do", async () => {
  const asCa = await certify({ authority: true });
  const cases: [ServerTlsOptions, ClientTlsOptions, string][] = [
    [leaf, {}, "not trusted; add its authority to tls.caCerts"],
    [leaf, { ...trusting, serverName: "other.test" }, "another host name"],
    [await certify({ issuer: root, hosts: ["other.test"] }), trusting, "set tls.serverName"],
    [await certify({ issuer: root, days: [-2, -1] }), trusting, "has expired; renew it"],
    [await certify({ issuer: root, days: [1, 2] }), trusting, "not valid yet; check"],
    [asCa, { caCerts: [asCa.cert] }, "-addext basicConstraints=critical,CA:FALSE"],
  ];
  for (const [server, client, advice] of cases) {
    await assertRejects(() => greet(server, client), Error, advice);
  }
});

Deno.test("serverName is the name that is verified", async () => {
  const named = await certify({ issuer: root, hosts: ["app.test"] });
  assertEquals(await greet(named, { ...trusting, serverName: "app.test" }), GREETING);
});

Deno.test("ALPN is negotiated, and seen by both sides", async () => {
  const server = { ...leaf, alpnProtocols: ["v2", "v1"] };
  assertEquals(
    await greet(server, { ...trusting, alpnProtocols: ["v0", "v1"] }),
    "speaking v1 and v1",
  );
  await assertRejects(
    () => greet(server, { ...trusting, alpnProtocols: ["v0"] }),
    Error,
    "tls.alpnProtocols",
  );
});

Deno.test("PEM loads as text or from a file, with a BOM, CRLF or a chain", async () => {
  using directory = tempDir();
  const intermediate = await certify({ issuer: root, authority: true });
  const { cert, key } = await certify({ issuer: intermediate });
  const windows = (pem: string) => `\ufeff${pem.replaceAll("\n", "\r\n")}`;
  const saved = (pem: string) => {
    const url = pathToFileURL(`${directory.path}/${crypto.randomUUID()} é.pem`);
    Deno.writeTextFileSync(url, windows(pem));
    return url;
  };
  for (const form of [windows, saved, (pem: string) => saved(pem).href]) {
    const tls = { cert: form(cert + intermediate.cert), key: form(key) };
    assertEquals(await greet(tls, { caCerts: [form(leaf.cert + root.cert)] }), GREETING);
  }
});

Deno.test("one PEM can hold both the key and the certificate", async () => {
  const both = leaf.key + leaf.cert;
  assertEquals(await greet({ cert: both, key: both }, trusting), GREETING);
});

Deno.test("a bad key or certificate fails serve, without showing the key", async () => {
  using directory = tempDir();
  const cases: [ServerTlsOptions | undefined, string][] = [
    [undefined, "pass tls: { cert, key }"],
    [{ cert: leaf.cert, key: root.key }, "tls.key does not match tls.cert"],
    [{ cert: leaf.key, key: leaf.cert }, "swapped"],
    [{ cert: leaf.cert, key: leaf.key.replace(/\n.+/, "") }, "tls.key is damaged"],
    [{ cert: "cert.pem", key: leaf.key }, "new URL("],
    [{ cert: `file://${directory.path}/absent.pem`, key: leaf.key }, "does not exist"],
    [{ cert: leaf.cert, key: leaf.key.replaceAll("PRIVATE", "ENCRYPTED PRIVATE") }, "decrypt it"],
  ];
  for (const [tls, advice] of cases) {
    const error = await assertRejects(() => serve(SECURE, { protocol, tls }), Error, advice);
    assertEquals(error.message.includes(leaf.key.split("\n")[2]), false);
  }
});

Deno.test("tls options on a plain URI are refused rather than ignored", async () => {
  await assertRejects(() => serve(ANY_PORT, { protocol, tls: leaf }), TypeError, "use stcp://");
  using plain = deafListener();
  await assertRejects(
    () => connect(plain.uri, { protocol, tls: trusting }),
    TypeError,
    "use stcp://",
  );
});

Deno.test("clients that stall or fail in the handshake delay nobody, and are dropped", async () => {
  const owner = new SerialOwner();
  await using server = await serveFor(owner, SECURE, {
    protocol,
    tls: leaf,
    handshakeTimeout: 700,
    onMessage: echo,
  });
  using staller = await rawClient(server.address);
  using plain = await rawClient(server.address);
  await rawWrite(plain, utf8("GET / HTTP/1.1\r\n\r\n"));
  assertMatch(await owner.warnings.next(), /does not speak TLS/);
  await using client = await connect(server.address.uri, { protocol, tls: trusting });
  assertEquals(await ask(client, "hi"), "hi");
  assertEquals([owner.warnings.all.length, server.connections.size], [1, 1]);
  assertMatch(await owner.warnings.next(), /handshakeTimeout/);
  assertEquals(await staller.read(new Uint8Array(1)), null);
});

Deno.test("a server that stalls in the handshake fails connect", async () => {
  using deaf = deafListener();
  await assertRejects(
    () => connect(`s${deaf.uri}`, { protocol, handshakeTimeout: 50 }),
    Deno.errors.TimedOut,
    "handshakeTimeout",
  );
});

Deno.test("a peer that drops without the closing alert gives one close", async () => {
  const closes = closeEvents();
  await using server = await serve(SECURE, {
    protocol,
    tls: leaf,
    onMessage: echo,
    onClose: closes.push,
  });
  // The relay passes the TLS records on, and can vanish between two of them.
  using relay = deafListener();
  const connecting = connect(`s${relay.uri}`, { protocol, tls: trusting });
  const ends = [await relay.accept(), await rawClient(server.address)];
  for (const [from, to] of [ends, ends.toReversed()]) {
    from.readable.pipeTo(to.writable).catch(() => {});
  }
  const client = await connecting;
  assertEquals(await ask(client, "hi"), "hi");
  for (const end of ends) end.close();
  assertEquals([(await closes.next()).kind, (await client.closed).kind], ["peer", "peer"]);
  await server.close();
  assertEquals(closes.all.length, 1);
});

async function rawTlsClient(address: Parameters<typeof rawClient>[0]): Promise<Deno.TlsConn> {
  const conn = await Deno.startTls(await rawClient(address), trusting);
  await conn.handshake();
  return conn;
}

Deno.test("over TLS too, a client that half-closes gets the whole reply", async () => {
  const padding = "x".repeat(6 * MIB);
  const closes = closeEvents();
  await using server = await serve(SECURE, {
    protocol,
    tls: leaf,
    onMessage: (line, connection) => delay(20).then(() => connection.send(line + padding)),
    onClose: closes.push,
  });
  const conn = await rawTlsClient(server.address);
  await rawWrite(conn, utf8("a\nb"));
  await conn.closeWrite();
  assert(await rawText(conn) === `a${padding}\nb${padding}\n`);
  assertEquals(await closes.next(), { kind: "peer", unsent: 0 });
});

Deno.test("over TLS too, a peer that never reads overflows, and a busy handler pauses its peer", async () => {
  const closes = closeEvents();
  const gate = Promise.withResolvers<void>();
  await using server = await serve(SECURE, {
    protocol,
    tls: leaf,
    maxUnsent: MIB,
    async onMessage(line, connection) {
      if (line !== "flood") return await gate.promise;
      for (let i = 0; i < 200 && connection.send("x".repeat(MIB / 2)); i++) await delay(5);
      connection.abort();
    },
    onClose: closes.push,
  });
  using deaf = await rawTlsClient(server.address);
  await rawWrite(deaf, utf8("flood\n"));
  assertEquals((await closes.next()).kind, "overflow");

  await using flooder = await connect(server.address.uri, { protocol, tls: trusting });
  for (let i = 0; i < 24; i++) flooder.send("x".repeat(MIB));
  assertEquals(
    await Promise.race([flooder.ready(), delay(400).then(() => "held back")]),
    "held back",
  );
  gate.resolve();
  await flooder.ready();
});

Deno.test("an aborted client frees its socket, though the server has stopped reading", async () => {
  using listener = Deno.listenTls({ hostname: "127.0.0.1", port: 0, ...leaf });
  const connecting = connect(`stcp://127.0.0.1:${listener.addr.port}`, { protocol, tls: trusting });
  using deaf = await listener.accept();
  await deaf.handshake();
  const client = await connecting;
  client.send("x".repeat(15 * MIB));
  await deaf.read(new Uint8Array(1));
  client.abort();
  assert((await client.closed).unsent > 0);
  // Only a socket that is closed answers input with a reset. An open one would let this stall.
  const error = await assertRejects(async () => {
    while (true) await rawWrite(deaf, new Uint8Array(1024));
  }, Error);
  assertMatch(error.name, /ConnectionReset|BrokenPipe/);
});

Deno.test("a record that was tampered with closes the connection as an error", async () => {
  const closes = closeEvents();
  await using server = await serve(SECURE, {
    protocol,
    tls: leaf,
    onMessage: echo,
    onClose: closes.push,
  });
  using relay = deafListener();
  const connecting = connect(`s${relay.uri}`, { protocol, tls: trusting, onClose() {} });
  const [near, far] = [await relay.accept(), await rawClient(server.address)];
  let tampering = false;
  const tamper = new TransformStream<Uint8Array, Uint8Array>({
    transform(bytes, controller) {
      if (tampering) bytes[bytes.length - 1] ^= 1;
      controller.enqueue(bytes);
    },
  });
  near.readable.pipeThrough(tamper).pipeTo(far.writable).catch(() => {});
  far.readable.pipeTo(near.writable).catch(() => {});
  await using client = await connecting;
  assertEquals(await ask(client, "hi"), "hi");
  tampering = true;
  client.send("changed on the way");
  assertEquals((await closes.next()).kind, "error");
});

Deno.test("TLS needs only the net permission, and lets the process end", async () => {
  const output = await runProgram(
    `const tls = ${JSON.stringify(leaf)}, trusting = ${JSON.stringify(trusting)};
     await using server = await serve("${SECURE}", { protocol, tls, onMessage: (line, c) => c.send(line) });
     await using client = await connect(server.address.uri, { protocol, tls: trusting });
     client.send("hello");
     for await (const line of client) { console.log(line); break; }`,
    ["--allow-net=127.0.0.1"],
  );
  assertEquals(output, ["hello"]);
});
