import { assertEquals, assertRejects, assertStringIncludes, assertThrows } from "@std/assert";
import { Buffer } from "node:buffer";
import {
  adopt,
  connect,
  type Connection,
  json,
  lines,
  mapped,
  sizePrefixed,
  upgradeWebSocket,
} from "@troupe/actors";
import { connectFor } from "../../io/openers.ts";
import { ask, Events, protocol, SerialOwner, take } from "../io/helpers.ts";
import { BINARY, CLOSE, frameOf, RawPeer, TEXT } from "./raw_peer.ts";
import { testBoth } from "./websocket_server.ts";

testBoth("the server's first subprotocol that the client offers is agreed on", async (start) => {
  await using server = await start({
    subprotocols: ["v2", "v1"],
    onOpen: (connection) => connection.send(`${connection.subprotocol}`),
  });
  for (const [subprotocols, agreed] of [[["v1", "v2"], "v2"], [["x", "v1"], "v1"], [[]]] as const) {
    await using client = await connect(server.uri, { protocol, subprotocols });
    assertEquals([client.subprotocol, ...await take(client, 1)], [agreed, `${agreed}`]);
  }
  await assertRejects(() => connect(server.uri, { protocol, subprotocols: ["V2"] }), Error, "400");
});

Deno.test("a client sends its headers on each link, and refuses a subprotocol that it did not offer", async () => {
  const seen = new Events<string | null>();
  await using server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, (request) => {
    seen.push(request.headers.get("authorization"));
    const { socket, response } = upgradeWebSocket(request);
    adopt(socket, { protocol }).close();
    if (request.url.endsWith("/odd")) response.headers.set("sec-websocket-protocol", "odd");
    return response;
  });
  const uri = `ws://127.0.0.1:${server.addr.port}`;
  const headers = { Authorization: "Bearer a" };
  await using _ = await connect(uri, { protocol, headers, reconnect: { backoff: 20 } });
  assertEquals([await seen.next(), await seen.next()], ["Bearer a", "Bearer a"]);
  await assertRejects(
    () => connect(`${uri}/odd`, { protocol, subprotocols: ["a"] }),
    Error,
    "not offered",
  );
});

testBoth("each side's close code and reason reach the other", async (start) => {
  await using server = await start({
    onMessage: (line, connection) => void connection.close(JSON.parse(line)),
  });
  const frames = [{ code: 4000, reason: "é".repeat(61) }, { code: 1013, reason: "" }, {
    code: 1000,
    reason: "done",
  }];
  for (const frame of frames) {
    const told = await connect(server.uri, { protocol });
    told.send(JSON.stringify(frame));
    const heard = [await told.closed];
    assertEquals(await server.closes.next(), { kind: "local", unsent: 0 });
    await (await connect(server.uri, { protocol })).close(frame);
    heard.push(await server.closes.next());
    for (const { kind, code, reason, error } of heard) {
      assertEquals({ kind, code, reason, fault: error !== undefined }, {
        kind: "peer",
        ...frame,
        fault: frame.code !== 1000,
      });
    }
  }
  using peer = await RawPeer.upgrade(server.uri);
  await peer.send(CLOSE, "");
  assertEquals(await server.closes.next(), { kind: "peer", code: 1005, reason: "", unsent: 0 });
});

testBoth(
  "a close code or reason that no frame can hold throws, and closes nothing",
  async (start) => {
    await using server = await start();
    await using client = await connect(server.uri, { protocol });
    for (const code of [0, 999, 1005, 1006, 1015, 2999, 5000, 4000.5, "1000" as never]) {
      assertThrows(() => client.close({ code }), RangeError, "as code");
    }
    assertThrows(() => client.close({ reason: "é".repeat(62) }), RangeError, "123 bytes");
    assertThrows(() => client.close({ status: 1 } as never), TypeError, "status");
    assertEquals(await ask(client, "open"), "open");
  },
);

Deno.test("a close code has left when close() resolves", async () => {
  const opened = new Events<Connection<string>>();
  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, (request) => {
    const { socket, response } = upgradeWebSocket(request);
    adopt(socket, { protocol, onMessage: (_, connection) => opened.push(connection) });
    return response;
  });
  using peer = await RawPeer.upgrade(`ws://127.0.0.1:${server.addr.port}`);
  await peer.send(TEXT, "here");
  await (await opened.next()).close({ code: 4001 });
  await server.shutdown();
  assertEquals(await peer.closeCode(), 4001);
});

Deno.test("a first attempt is not repeated if the request itself is refused", async () => {
  const statuses = [503, 404, 429, 400, 401, 502, 403];
  await using server = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    () => new Response(null, { status: statuses.shift() }),
  );
  const options = { protocol, reconnect: { backoff: 1, maxAttempts: 5 } };
  for (const status of [400, 401, 403]) {
    const connecting = connectFor(new SerialOwner(), `ws://127.0.0.1:${server.addr.port}`, options);
    await assertRejects(() => connecting, Error, `status ${status}`);
  }
});

testBoth("the error for a frame that spans messages names stream: true", async (start) => {
  await using server = await start({ protocol: json({ ...sizePrefixed({ bytes: 1 }) }) });
  using peer = await RawPeer.upgrade(server.uri);
  await peer.send(BINARY, "\x011\x03[2");
  assertEquals([`${(await peer.frame()).payload}`, await peer.closeCode()], ["\x011", 1007]);
  assertStringIncludes((await server.closes.next()).error!.message, "stream: true");
});

const sized = { ...sizePrefixed({ bytes: 1 }), stream: true, maxBuffered: 8 };

testBoth(
  "a stream's frames span and share messages, also under a codec and across a switch",
  async (start) => {
    const heard = new Events<unknown>();
    const digits = mapped(sized, {
      decode: (bytes) => bytes.join(""),
      encode: () => new Uint8Array(0),
    });
    await using server = await start({
      protocol: json(sized),
      onMessage(value, connection) {
        heard.push(value);
        if (value === "go") connection.switchProtocol(digits);
      },
    });
    const bytes = Buffer.from('\x011\x03[2]\x04"go"\x02\x01\x02\x01\x03\x05cut');
    for (const size of [1, 2, 5, 14, bytes.length]) {
      using peer = await RawPeer.upgrade(server.uri);
      for (let at = 0; at < bytes.length; at += size) {
        await peer.write(
          Buffer.concat([frameOf(BINARY, bytes.subarray(at, at + size)), frameOf(BINARY, "")]),
        );
      }
      await peer.send(CLOSE, "");
      const { kind, error } = await server.closes.next();
      assertEquals([heard.all.splice(0), kind], [[1, [2], "go", "12", "3"], "protocol"]);
      assertStringIncludes(error!.message, "the input ended after");
    }
  },
);

testBoth(
  "a stream's last line needs no ending, and one that grows too long is refused",
  async (start) => {
    const heard = new Events<string>();
    await using server = await start({
      protocol: { ...lines({ maxSize: 8 }), stream: true },
      onMessage: heard.push,
    });
    using peer = await RawPeer.upgrade(server.uri);
    await peer.write(
      Buffer.concat([frameOf(TEXT, "a\nb"), frameOf(TEXT, "c"), frameOf(CLOSE, "")]),
    );
    assertEquals([(await server.closes.next()).kind, heard.all], ["peer", ["a", "bc"]]);
    using endless = await RawPeer.upgrade(server.uri);
    for (let i = 0; i < 4; i++) await endless.send(TEXT, "long");
    assertEquals((await server.closes.next()).kind, "protocol");
  },
);
