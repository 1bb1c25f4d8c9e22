import { assertEquals, assertInstanceOf, assertRejects, assertStringIncludes } from "@std/assert";
import { X509Certificate } from "node:crypto";
import { connect } from "@troupe/actors";
import { serveHttpFor } from "../../io/openers.ts";
import { CLIENT_TLS_OPTIONS, SERVER_TLS_OPTIONS } from "../../io/transport/tls_options.ts";
import { certify } from "../io/certificates.ts";
import { ask, protocol, runProgram, SerialOwner } from "../io/helpers.ts";
import { RawPeer } from "./raw_peer.ts";
import { ANY, assertStillServes, start } from "./websocket_server.ts";

const identity = await certify();

Deno.test("a page of another origin is refused, unless origins lists it", async () => {
  const statusFor = async (uri: string, headers: Record<string, string>) => {
    using peer = await RawPeer.upgrade(uri, headers);
    return peer.status;
  };
  await using server = await start();
  const own = `127.0.0.1:${server.address.port}`;
  for (
    const Origin of [
      "https://other.test",
      "http://127.0.0.1:1",
      `http://${own}.other.test`,
      "null",
      "",
      `ftp://${own}`,
    ]
  ) {
    assertEquals(await statusFor(server.uri, { Origin }), 403, Origin);
  }
  assertStringIncludes(
    await server.warnings.next(),
    '"https://other.test" are not among the origins',
  );
  assertEquals([server.connections.size, server.closes.all], [0, []]);
  assertEquals(await statusFor(server.uri, { Origin: `http://${own}` }), 101);
  assertEquals(await statusFor(server.uri, { Origin: "https://a.test", Host: "A.test:443" }), 101);

  await using listed = await start({ origins: ["HTTPS://App.test:443/"] });
  const origins = [
    "https://app.test",
    "http://app.test",
    `http://127.0.0.1:${listed.address.port}`,
  ];
  assertEquals(await Promise.all(origins.map((Origin) => statusFor(listed.uri, { Origin }))), [
    101,
    403,
    403,
  ]);
  assertEquals(await statusFor(listed.uri, {}), 101);
  await using open = await start({ origins: ["*"] });
  assertEquals(await statusFor(open.uri, { Origin: "https://other.test" }), 101);
});

Deno.test("a server takes only WebSockets, at its path and up to maxConnections", async () => {
  await using server = await start({ maxConnections: 1 }, `${ANY}/chat`);
  const plain = await fetch(server.uri.replace("ws", "http"));
  assertEquals([plain.status, await plain.text()], [
    426,
    "Refused: this address is for WebSockets\n",
  ]);
  await assertRejects(() => connect(`${server.uri}s`, { protocol }), Error, "HTTP status 404");
  const client = await connect(`${server.uri}?room=1`, { protocol });
  assertEquals([...server.connections][0].localAddress.path, "/chat?room=1");
  await assertRejects(() => connect(server.uri, { protocol }), Error, "HTTP status 503");
  assertStringIncludes(await server.warnings.next(), "maxConnections");
  await client.close();
  assertEquals(await server.closes.next(), { kind: "peer", code: 1000, reason: "", unsent: 0 });
  await assertStillServes(server.uri);
});

Deno.test("a WebSocket that cannot be opened says why", async () => {
  await using secure = await start({ tls: identity }, "wss://127.0.0.1:0");
  const untrusted = await assertRejects(() => connect(secure.uri, { protocol, reconnect: true }));
  assertInstanceOf(untrusted, Deno.errors.InvalidData);
  assertStringIncludes(untrusted.message, "certificate");
  const other = await certify();
  const trusting = ({ cert }: typeof other, uri = secure.uri) =>
    connect(uri, { protocol, tls: { caCerts: [cert] } });
  await assertRejects(() => trusting(other), Deno.errors.InvalidData, "certificate");
  await using narrow = await start({ tls: identity }, "wss://127.0.0.1:0/a");
  await assertRejects(() => trusting(identity, `${narrow.uri}b`), Error, "check the path");
  await secure.setTls(other);
  await (await trusting(other)).close();
  await assertRejects(
    () => start({}, secure.uri.replace("wss", "ws")),
    Deno.errors.AddrInUse,
    "port is already",
  );
  await secure.close();
  await assertRejects(() => connect(secure.uri, { protocol }), Deno.errors.ConnectionRefused);
  await assertRejects(() => trusting(identity), Deno.errors.ConnectionRefused);

  using deaf = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const late = connect(`ws://127.0.0.1:${deaf.addr.port}`, { protocol, connectTimeout: 20 });
  await assertRejects(() => late, Deno.errors.TimedOut, "connectTimeout");

  await assertRejects(
    () => start({ tls: { ...identity, key: other.key } }, secure.uri),
    Error,
    "Cannot listen on wss://",
  );
  const mistakes: [() => Promise<unknown>, string][] = [
    [() => start({ tls: identity }), "use wss://"],
    [() => start({}, "wss://127.0.0.1:0"), "without a certificate"],
    [() => connect(secure.uri, { protocol, tls: { onlyCaCerts: true } }), "with tls.onlyCaCerts"],
    [() => start({ origins: ["example.com"] }), "one of origins"],
    [() => start({ origins: ["https://example.com/app"] }), "one of origins"],
    [() => start({ origins: ["*"] }, "tcp://127.0.0.1:0"), "for ws:// and wss:// only"],
    [() => start({ subprotocols: "mqtt" as never }), "as subprotocols"],
    [() => start({ subprotocols: ["a, b"] }), "as subprotocols"],
    [() => start({ subprotocols: ["a"] }, "tcp://127.0.0.1:0"), "for ws:// and wss:// only"],
    [() => connect("tcp://127.0.0.1:1", { protocol, headers: {} }), "for ws:// and wss:// only"],
    [() => connect(secure.uri, { protocol, headers: { a: "b\r\nc: d" } }), "Cannot use headers"],
    [() => connect(secure.uri, { protocol, headers: { Upgrade: "h2" } }), "header upgrade"],
    [() => connect("ws://ada:pw@127.0.0.1:1", { protocol }), "remove the rest"],
    [() => connect(`${ANY}/chat`, { protocol }), "port 0 is for servers"],
  ];
  for (const [mistake, message] of mistakes) await assertRejects(mistake, TypeError, message);
});

Deno.test("a wss:// server checks its clients' certificates, and tells who they are", async () => {
  const [known, stranger] = [await certify(), await certify()];
  const tls = { ...identity, clientCaCerts: [known.cert] };
  await using server = await start({ tls }, "wss://127.0.0.1:0");
  const dial = (own = {}) =>
    connect(server.uri, { protocol, tls: { ...own, caCerts: [identity.cert] } });
  await assertRejects(() => dial());
  await assertRejects(() => dial(stranger));
  assertEquals(server.connections.size, 0);
  await using client = await dial(known);
  assertEquals(await ask(client, "in"), "in");
  const { fingerprint256 } = new X509Certificate(known.cert);
  assertEquals([...server.connections][0].tls?.peer?.fingerprint256, fingerprint256);
});

Deno.test("a TLS option that Deno's server or client lacks is refused, whichever it is", async () => {
  await using secure = await start({ tls: identity }, "wss://127.0.0.1:0");
  const owner = new SerialOwner();
  for (const name of new Set([...SERVER_TLS_OPTIONS, ...CLIENT_TLS_OPTIONS, "unknown"])) {
    if (name === "cert" || name === "key") continue;
    const tls = { ...identity, [name]: false };
    const attempts: (() => Promise<unknown>)[] = [
      () => serveHttpFor(owner, "https://127.0.0.1:0", () => new Response(), { tls }),
      () => connect(secure.uri, { protocol, tls }),
    ];
    for (const attempt of attempts) await assertRejects(attempt, TypeError, name);
  }
});

Deno.test("closed WebSockets do not keep a program alive", async () => {
  const output = await runProgram(
    `
    const server = await serve("${ANY}", { protocol, onMessage: (line, peer) => peer.send(line) });
    const clients = [0, 1, 2].map(() => connect(server.address.uri, { protocol }));
    const [closing, aborting] = await Promise.all(clients);
    closing.send("a");
    await closing.close();
    aborting.abort();
    await server.close();
    Deno.unrefTimer(setTimeout(() => console.log("kept alive"), 5000));
    console.log("closed");`,
    ["-N"],
  );
  assertEquals(output, ["closed"]);
});
