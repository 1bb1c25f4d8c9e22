import { assertEquals, assertRejects, assertStringIncludes, assertThrows } from "@std/assert";
import { adopt, connect, json, upgradeWebSocket } from "@troupe/actors";
import { Desk, Door, Host } from "./actors.ts";
import { ask, echo, Events, MIB, protocol } from "../io/helpers.ts";
import { startEngine } from "../support/engine.ts";
import { get } from "./helpers.ts";
import { RawPeer, TEXT } from "./raw_peer.ts";

function serveOnMain(handler: Deno.ServeHandler) {
  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, handler);
  return Object.assign(server, { uri: `ws://127.0.0.1:${server.addr.port}` });
}

for (const way of ["accept", "serveHttp"] as const) {
  Deno.test(`a WebSocket from ${way} is handed to another core, close codes and all`, async () => {
    await using engine = await startEngine();
    const desk = await engine.spawn(Desk, { core: 1 });
    const door = await engine.spawn(Door, { core: 0, args: [desk] });
    const uri = await door.ask[way]();
    using peer = await RawPeer.upgrade(uri);
    await peer.send(TEXT, "[\n1\n]");
    assertEquals(String((await peer.frame()).payload), '{"core":1,"value":[1]}');
    await peer.send(TEXT, "1".repeat(MIB + 1));
    assertEquals(await peer.closeCode(), 1009);

    await using client = await connect(uri, { protocol: json() });
    await door.stop();
    const value = "é".repeat(200_000);
    assertEquals(await ask(client, value), { core: 1, value });
    await desk.stop();
    assertEquals(await client.closed, {
      kind: "peer",
      code: 1001,
      reason: "going away",
      unsent: 0,
    });
  });
}

Deno.test("a socket from the user's own Deno.serve goes to an actor, with its request", async () => {
  await using engine = await startEngine();
  const desk = await engine.spawn(Desk, { core: 1 });
  await using server = serveOnMain((request) => {
    const { socket, response } = upgradeWebSocket(request, { protocol: "v2" });
    desk.tell.take(socket, request);
    return response;
  });
  using peer = await RawPeer.upgrade(`${server.uri}/a?b`, {
    "Cookie": "id=7",
    "Sec-WebSocket-Protocol": "v1,v2",
  });
  assertStringIncludes(peer.answer.toLowerCase(), "sec-websocket-protocol: v2\r\n");
  const { port } = peer.conn.localAddr;
  assertEquals(JSON.parse(String((await peer.frame()).payload)), [
    "id=7",
    "/a?b",
    `ws://127.0.0.1:${port}`,
  ]);
  using other = await RawPeer.upgrade(server.uri, { "Sec-WebSocket-Protocol": "v1" });
  assertEquals(other.status, 400);
  await engine.stop();
  assertEquals(await peer.closeCode(), 1001);
});

Deno.test("a refused upgrade has its status, and a socket that runs no callback", async () => {
  const heard: string[] = [];
  const closes = new Events<string>();
  await using server = serveOnMain((request) => {
    const { socket, response } = upgradeWebSocket(request);
    const note = () => heard.push("callback");
    adopt(socket, { protocol, onOpen: note, onClose: note, onMessage: echo }).closed
      .then(({ kind, error }) => closes.push(`${kind}: ${error?.message}`));
    return response;
  });
  const refusals: [Record<string, string>, number, string][] = [
    [{ Origin: "https://other.test" }, 403, "origins"],
    [{ Upgrade: "h3" }, 426, "for WebSockets"],
    [{ "Sec-WebSocket-Version": "8" }, 426, "must be 13"],
    [{ "Sec-WebSocket-Key": "short" }, 400, "malformed"],
  ];
  for (const [headers, status, why] of refusals) {
    using peer = await RawPeer.upgrade(server.uri, headers);
    assertEquals(peer.status, status);
    assertStringIncludes(await closes.next(), why);
  }
  assertEquals(heard, []);
  await using client = await connect(server.uri, { protocol });
  assertEquals(await ask(client, "in"), "in");
  assertThrows(() => upgradeWebSocket(new Request("http://a.test")), TypeError, "send the socket");
  assertThrows(() => upgradeWebSocket({} as never), TypeError, "must be a Request");
});

Deno.test("a mistake after an upgrade costs that WebSocket, and not the server", async () => {
  await using engine = await startEngine();
  const desk = await engine.spawn(Desk, { core: 1 });
  const door = await engine.spawn(Door, { core: 0, args: [desk] });
  const uri = await door.ask.serveHttp();
  using failed = await RawPeer.upgrade(`${uri}/throw`);
  assertEquals(failed.status, 500);
  await engine.logs.find(({ message }) => message.includes("after the upgrade"));
  await assertRejects(() => connect(`${uri}/moved`, { protocol }), Error, "HTTP status 500");
  await engine.logs.find(({ message }) => message.includes("upgrade it there"));
  assertEquals(
    await get(uri.replace("ws", "http")),
    "426 Refused: this address is for WebSockets\n",
  );

  using forgotten = await RawPeer.upgrade(`${uri}/forget`);
  await door.stop();
  assertEquals(await forgotten.closeCode(), 1001);
});

Deno.test("a server with WebSockets finishes its responses at a stop, and frees its port", async () => {
  await using engine = await startEngine();
  const desk = await engine.spawn(Desk, { core: 1 });
  const door = await engine.spawn(Door, { core: 0, args: [desk] });
  const uri = await door.ask.serveHttp();
  await using client = await connect(uri, { protocol: json() });
  using reader = await RawPeer.connect(uri);
  await reader.write("GET /large HTTP/1.1\r\nHost: a\r\n\r\n");
  assertStringIncludes(await reader.head(), `content-length: ${16 * MIB}\r\n`);
  const stopping = door.stop();
  assertEquals(await Promise.race([stopping, engine.sleep(300).then(() => "waits")]), "waits");
  assertEquals(await get(uri.replace("ws", "http")), "503 Service Unavailable");
  assertEquals((await reader.take(16 * MIB)).toString("utf8", 16 * MIB - 2), "é");
  await stopping;
  Deno.listen({ hostname: "127.0.0.1", port: client.remoteAddress.port }).close();
  assertEquals(await ask(client, 1), { core: 1, value: 1 });
});

Deno.test("an actor's WebSockets hear its onStop, however they came in", async () => {
  await using engine = await startEngine();
  const host = await engine.spawn(Host);
  const clients = await Promise.all(
    (await host.ask.open()).map((uri) => connect(uri, { protocol })),
  );
  for (const client of clients) await ask(client, "hello");
  await engine.stop();
  for (const client of clients) {
    assertEquals(await Array.fromAsync(client), ["bye"]);
    assertEquals(await client.closed, {
      kind: "peer",
      code: 1001,
      reason: "going away",
      unsent: 0,
    });
  }
});
