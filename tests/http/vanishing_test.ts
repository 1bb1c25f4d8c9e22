import { assertEquals, assertStringIncludes } from "@std/assert";
import { adopt, type CloseReason, connect, upgradeWebSocket } from "@troupe/actors";
import { serveHttpFor } from "../../io/openers.ts";
import { WebSocketControls } from "../../io/internals/websocket.ts";
import { FramedWebSocket } from "../../io/transport/websocket/framed.ts";
import { ask, delay, MIB, protocol, SerialOwner } from "../io/helpers.ts";
import { ANY } from "./helpers.ts";
import { PING, RawPeer, TEXT, upgradeRequest } from "./raw_peer.ts";
import { start, testBoth } from "./websocket_server.ts";

/** Until it is disposed of, the limits on pings and on opening pass 25 times as fast. */
function hurry() {
  const { upgradeWebSocket } = Deno;
  const { setTimeout } = globalThis;
  const { pingWithin } = WebSocketControls.prototype;
  Deno.upgradeWebSocket = (request, options) =>
    upgradeWebSocket(request, { idleTimeout: options!.idleTimeout! / 25 });
  WebSocketControls.prototype.pingWithin = function (seconds) {
    pingWithin.call(this, seconds / 25);
  };
  const framed = FramedWebSocket.prototype.pingWithin;
  FramedWebSocket.prototype.pingWithin = function (seconds) {
    framed.call(this, seconds / 25);
  };
  globalThis.setTimeout =
    ((run: () => void, delay: number) => setTimeout(run, delay === 10_000 ? 200 : delay)) as never;
  return {
    [Symbol.dispose]() {
      Deno.upgradeWebSocket = upgradeWebSocket;
      WebSocketControls.prototype.pingWithin = pingWithin;
      FramedWebSocket.prototype.pingWithin = framed;
      globalThis.setTimeout = setTimeout;
    },
  };
}

testBoth(
  "a peer that leaves a ping unanswered is closed with 1001, and no other is",
  async (start) => {
    using _ = hurry();
    await using server = await start();
    await using lax = await start({ keepAlive: false });
    await using quiet = await connect(server.uri, { protocol, keepAlive: false });
    using unwatched = await RawPeer.upgrade(lax.uri);
    using gone = await RawPeer.upgrade(server.uri);
    assertEquals((await gone.frame()).opcode, PING);
    assertEquals(await gone.closeCode(), 1001);
    const { kind, error } = await server.closes.next();
    assertEquals(kind, "peer");
    assertStringIncludes(error!.message, "No response from ping");
    assertEquals(await ask(quiet, "here"), "here");
    await unwatched.send(TEXT, "here");
    assertEquals((await unwatched.frame()).opcode, TEXT);
  },
);

Deno.test("a client gives up on a server that leaves its ping unanswered", async () => {
  using _ = hurry();
  const held = Promise.withResolvers<void>();
  await using server = await start({ keepAlive: false, onMessage: () => held.promise });
  const client = await connect(server.uri, { protocol, onMessage() {} });
  // The server stops reading, and so sees no ping.
  for (let i = 0; i < 4; i++) client.send("x".repeat(MIB / 4));
  const { kind, error } = await client.closed;
  held.resolve();
  assertEquals(kind, "peer");
  assertStringIncludes(error!.message, "No response from ping");
});

testBoth("a ping that is written only after reading has paused closes nothing", async (start) => {
  using _ = hurry();
  const held = Promise.withResolvers<void>();
  await using server = await start({
    onOpen: (connection) => connection.send("x".repeat(12 * MIB)),
    onMessage: (line, connection) => line === "last" ? connection.send(line) : held.promise,
  });
  using peer = await RawPeer.upgrade(server.uri);
  // Until a ping waits behind that.
  await delay(750);
  for (let i = 0; i < 4; i++) await peer.send(TEXT, "x".repeat(MIB / 4));
  await peer.send(TEXT, "last");
  await delay(50);
  assertEquals((await peer.frame()).payload.length, 12 * MIB);
  await delay(50);
  held.resolve();
  let frame = await peer.frame();
  while (frame.opcode === PING) frame = await peer.frame();
  assertEquals(String(frame.payload), "last");
});

Deno.test("an upgrade whose client has left closes its socket, and holds up no stop", async () => {
  using _ = hurry();
  const [begun, left] = [Promise.withResolvers<void>(), Promise.withResolvers<void>()];
  const closed = Promise.withResolvers<CloseReason>();
  const server = await serveHttpFor(new SerialOwner(), ANY, async (request) => {
    begun.resolve();
    await left.promise;
    const { socket, response } = upgradeWebSocket(request);
    closed.resolve(adopt(socket, { protocol, onMessage() {} }).closed);
    return response;
  });
  const peer = await RawPeer.connect(server.address.uri);
  await peer.write(upgradeRequest(server.address.uri));
  await begun.promise;
  peer.conn.close();
  await delay(50);
  left.resolve();
  const { kind, error } = await closed.promise;
  assertEquals(kind, "peer");
  assertStringIncludes(error!.message, "went away");
  assertEquals(await server.close(), { kind: "local", unsent: 0 });
});

Deno.test("a server with WebSockets lets a slow client have the end of its response", async () => {
  const size = 7 * MIB;
  const server = await serveHttpFor(new SerialOwner(), ANY, (request) => {
    if (request.headers.has("upgrade")) return upgradeWebSocket(request).response;
    return new Response(ReadableStream.from([new Uint8Array(size)]), {
      headers: { "content-length": `${size}` },
    });
  });
  using _socket = await RawPeer.upgrade(server.address.uri);
  using reader = await RawPeer.connect(server.address.uri);
  await reader.write("GET / HTTP/1.1\r\nHost: a\r\n\r\n");
  await reader.head();
  const closing = server.close();
  await delay(700);
  for (let left = size; left > 0; left -= MIB / 16) {
    await reader.take(MIB / 16);
    await delay(12);
  }
  assertEquals(await closing, { kind: "local", unsent: 0 });
});
