// As on a Deno whose parts that are not public have all changed. Each test file has a thread of its
// own, and Deno's own code does not go through what is replaced here.

import { assertEquals, assertStringIncludes } from "@std/assert";

const { getOwnPropertySymbols } = Object;
const HIDDEN = [Request, Response, WebSocket];
Object.getOwnPropertySymbols = (object) =>
  HIDDEN.some((Class) => object === Class.prototype || object instanceof Class)
    ? []
    : getOwnPropertySymbols(object);
const { internal } = Deno as unknown as { internal: symbol };
Object.assign(Deno, { internal: Symbol() });
const { core } = await import("../../io/internals/core.ts");
Object.assign(Deno, { internal });

const { adopt, connect, lines, upgradeWebSocket } = await import("@troupe/actors");
const { simulate } = await import("@troupe/actors/testing");
const { staticBodyOf } = await import("../../io/internals/fetch.ts");
const { serveHttpFor } = await import("../../io/openers.ts");
const { ask, echo, MIB, protocol, SerialOwner } = await import("../io/helpers.ts");
const { Puppet } = await import("../support/puppet.ts");
const { ANY, get } = await import("./helpers.ts");
const { BINARY, RawPeer, TEXT } = await import("./raw_peer.ts");
const { startUpgrading: start } = await import("./websocket_server.ts");

Deno.test("without Deno's internals, a Request moves with its body and its signal", async () => {
  assertEquals([core, staticBodyOf(new Response("whole"))], [{}, undefined]);
  await simulate({ seed: 1 }, async (engine) => {
    const actor = await engine.spawn(Puppet);
    const controller = new AbortController();
    const request = new Request(ANY, { method: "PUT", body: "é", signal: controller.signal });
    const [copy, response] = await actor.ask.echo([request, Response.json(1)]) as Request[];
    assertEquals([await copy.text(), await response.json()], ["é", 1]);
    controller.abort("enough");
    await new Promise((resolve) => copy.signal.onabort = resolve);
    assertEquals(copy.signal.reason, "enough");
  });
});

Deno.test("without Deno's internals, a server upgrades, ends its events and frees its port", async () => {
  const server = await serveHttpFor(new SerialOwner(), ANY, async (request) => {
    if (request.method === "POST") return new Response(await request.text());
    if (!request.headers.has("upgrade")) {
      return new Response(new ReadableStream(), {
        headers: { "content-type": "text/event-stream" },
      });
    }
    const { socket, response } = upgradeWebSocket(request);
    adopt(socket, { protocol, onMessage: echo });
    return response;
  });
  const { uri, port } = server.address;
  assertEquals(await get(uri, { method: "POST", body: "hi" }), "200 hi");
  await using client = await connect(uri.replace("http", "ws"), { protocol });
  assertEquals(await ask(client, "hi"), "hi");
  const events = await fetch(uri);
  assertEquals(await server.close(), { kind: "local", unsent: 0 });
  assertEquals([await events.text(), await Array.fromAsync(client)], ["", []]);
  Deno.listen({ hostname: "127.0.0.1", port }).close();
});

Deno.test("without Deno's internals, each end of a WebSocket tells why it closes", async () => {
  await using server = await start({ protocol: lines({ maxSize: 4 }) });
  using peer = await RawPeer.upgrade(server.uri);
  await peer.send(TEXT, "too long");
  assertEquals(await peer.closeCode(), 1009);
  await server.closes.next();
  (await connect(server.uri, { protocol })).abort();
  assertStringIncludes((await server.closes.next()).error!.message, "4008 (aborted)");
});

Deno.test("without Deno's internals, a WebSocket's unread input has a limit", async () => {
  const held = Promise.withResolvers<void>();
  await using server = await start({ onMessage: () => held.promise });
  using peer = await RawPeer.upgrade(server.uri);
  const chunk = new Uint8Array(8 * MIB);
  const flooding = (async () => {
    for (let i = 0; i < 20; i++) await peer.send(BINARY, chunk);
  })().catch(() => {});
  assertEquals(await peer.closeCode(), 1008);
  await flooding;
  held.resolve();
  assertStringIncludes((await server.closes.next()).error!.message, "bytes of input were waiting");
});
