import { assert, assertEquals, assertRejects } from "@std/assert";
import { connect, type Connection, serve } from "../../io/mod.ts";
import { serveFor } from "../../io/openers.ts";
import { certify } from "./certificates.ts";
import {
  ANY_PORT,
  ask,
  closeEvents,
  deafListener,
  delay,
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
import { ignore, runOpenssl } from "./openssl.ts";

const identity = await certify({ hosts: ["localhost", "127.0.0.1"] });
const trusting = { caCerts: [identity.cert] };

/** Answers as a mail server does, and marks each other line with how it came. */
function obey(line: string, connection: Connection<string>): unknown {
  if (line.startsWith("EHLO")) return connection.send("250 STARTTLS\r");
  if (line === "QUIT") return connection.close();
  if (line !== "STARTTLS") return connection.send(`${connection.tls ? "secure" : "plain"} ${line}`);
  connection.send("220 go ahead\r");
  return connection.startTls(identity);
}

const styles = {
  "awaited in onMessage": { onMessage: obey },
  "not awaited": {
    onMessage: (line: string, connection: Connection<string>) => void obey(line, connection),
  },
  "in a loop": {
    async onOpen(connection: Connection<string>) {
      for await (const line of connection) await obey(line, connection);
    },
  },
};

for (const [style, callbacks] of Object.entries(styles)) {
  Deno.test(`startTls ${style} secures both sides, and drops plain input behind the command`, async () => {
    await using server = await serve(ANY_PORT, { protocol, ...callbacks });
    await using client = await connect(server.address.uri, { protocol });
    assertEquals([await ask(client, "a"), client.tls], ["plain a", undefined]);
    client.send("STARTTLS");
    client.send("smuggled");
    assertEquals(await take(client, 1), ["220 go ahead"]);
    const started = client.startTls(trusting);
    client.send("sent meanwhile");
    await started;
    assertEquals(await take(client, 1), ["secure sent meanwhile"]);
    assertEquals(client.tls!.version, "TLSv1.3");
    await assertRejects(() => client.startTls(trusting), TypeError, "has TLS already");
    assertEquals(await ask(client, "b"), "secure b");
  });
}

Deno.test("startTls first flushes a backlog, and finds a handshake that was read ahead", async () => {
  const big = "x".repeat(8 * MIB);
  await using server = await serve(ANY_PORT, {
    protocol,
    async onOpen(connection) {
      connection.send(big);
      await take(connection, 1);
      connection.send("go");
      await delay(100);
      await connection.startTls(identity);
      connection.send(big);
      connection.close();
    },
  });
  const client = await connect(server.address.uri, { protocol });
  client.send("STARTTLS");
  assert((await take(client, 2))[0] === big);
  await client.startTls(trusting);
  assert((await Array.fromAsync(client)).join() === big);
});

Deno.test("a client delivers no plain line that came behind the go-ahead", async () => {
  await using server = await serve(ANY_PORT, {
    protocol,
    onOpen(connection) {
      connection.send("go");
      connection.send("smuggled");
      connection.startTls(identity);
      connection.send("secret");
      connection.close();
    },
  });
  const seen: string[] = [];
  const client = await connect(server.address.uri, {
    protocol,
    onMessage: (
      line,
      connection,
    ) => (seen.push(line), line === "go" && connection.startTls(trusting)),
  });
  assertEquals([await client.closed, seen], [{ kind: "peer", unsent: 0 }, ["go", "secret"]]);
});

Deno.test("a failed startTls rejects and closes, and sends nothing in the clear", async () => {
  await using server = await serveFor(new SerialOwner(), ANY_PORT, { protocol, onMessage: obey });
  const client = await connect(server.address.uri, { protocol });
  await ask(client, "STARTTLS");
  await assertRejects(() => client.startTls(), Deno.errors.InvalidData, "not trusted");
  assertEquals((await client.closed).kind, "error");
  await assertRejects(() => client.startTls(), Deno.errors.NotConnected);

  using deaf = deafListener();
  for (const [tls, kind] of [[trusting, "timeout"], [{ caCert: [] } as object, "error"]] as const) {
    const stalled = await connect(deaf.uri, { protocol, handshakeTimeout: 50 });
    stalled.startTls(tls);
    stalled.send("secret");
    const { unsent, ...reason } = await stalled.closed;
    assertEquals([reason.kind, unsent], [kind, 7]);
    assert(!(await rawText(await deaf.accept())).includes("secret"));
  }
});

Deno.test("an abort ends a startTls under way, and other transports refuse it", async () => {
  using deaf = deafListener();
  const client = await connect(deaf.uri, { protocol });
  const started = client.startTls(trusting);
  using peer = await deaf.accept();
  await peer.read(new Uint8Array(1));
  client.abort();
  await assertRejects(() => started, Deno.errors.NotConnected, "closed (local)");
  await using server = await serve("udp://127.0.0.1:0", { protocol });
  await using datagrams = await connect(server.address.uri, { protocol });
  await assertRejects(() => datagrams.startTls(), TypeError, "tcp:// only");
});

Deno.test("a peer that goes on in plain text is closed, whether or not startTls is awaited", async () => {
  const closes = closeEvents();
  await using server = await serve(ANY_PORT, {
    protocol,
    ...styles["not awaited"],
    onClose: closes.push,
  });
  using conn = await rawClient(server.address);
  await rawWrite(conn, utf8("STARTTLS\n"));
  await conn.read(new Uint8Array(100));
  await rawWrite(conn, utf8("still plain\n"));
  const { kind, error } = await closes.next();
  assertEquals([kind, error!.message.includes("does not speak TLS")], ["error", true]);
});

Deno.test("openssl s_client upgrades as it would with a mail server", { ignore }, async () => {
  const seen = new Events<string>();
  await using server = await serve(ANY_PORT, {
    protocol,
    onOpen: (connection) => connection.send("220 ready\r"),
    onMessage: (
      line,
      connection,
    ) => (seen.push(`${!!connection.tls} ${line}`), obey(line, connection)),
  });
  await runOpenssl(
    ".",
    `s_client -quiet -starttls smtp -connect 127.0.0.1:${server.address.port}`,
    "QUIT\n",
  );
  assertEquals(seen.all.slice(1), ["false STARTTLS", "true QUIT"]);
});

Deno.test("a failed startTls that a callback returns is logged without a stack", async () => {
  const details = new Events<unknown[]>();
  const owner = new SerialOwner();
  owner.warn = (message: string, error?: unknown) => void details.push([message, error]);
  await using server = await serveFor(owner, ANY_PORT, { protocol, onMessage: obey });
  await using client = await connect(server.address.uri, { protocol });
  await ask(client, "STARTTLS");
  await assertRejects(() => client.startTls(), Error, "not trusted");
  const [message, error] = await details.next();
  assertEquals([/refused our certificate/.test(String(message)), error], [true, undefined]);
});
