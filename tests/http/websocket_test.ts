import {
  assert,
  assertEquals,
  assertMatch,
  assertRejects,
  assertStringIncludes,
  assertThrows,
} from "@std/assert";
import { Buffer } from "node:buffer";
import {
  connect,
  type Connection,
  delimited,
  json,
  lines,
  mapped,
  type Protocol,
  ProtocolError,
  raw,
  serve,
  type ServeOptions,
  sizePrefixed,
  text,
} from "@troupe/actors";
import { chatProtocol } from "../../examples/chat/protocol.ts";
import { ask, delay, Events, MIB, protocol, take, utf8 } from "../io/helpers.ts";
import { BINARY, CLOSE, frameHead, frameOf, RawPeer, TEXT, upgradeRequest } from "./raw_peer.ts";
import { ANY, assertStillServes, start, startUpgrading, testBoth } from "./websocket_server.ts";

const reversed = {
  decode: (b: Uint8Array) => b.toReversed(),
  encode: (b: Uint8Array) => b.toReversed(),
};
const onTheWire: [string, Protocol<unknown>, unknown, number, string][] = [
  ["lines", lines(), "é", TEXT, "é"],
  ["lines in another encoding", lines({ encoding: "utf-16le" }), "é", TEXT, "é"],
  ["json", json(), { a: "\n" }, TEXT, '{"a":"\\n"}'],
  ["json in a framing", json(sizePrefixed()), [1], TEXT, "[1]"],
  ["text", text(delimited("\0")), "a\nb", TEXT, "a\nb"],
  ["text without framing", text(raw()), "", TEXT, ""],
  ["text under a codec", text(mapped(sizePrefixed(), reversed)), "ab", BINARY, "ba"],
  ["mapped", mapped(lines(), { decode: BigInt, encode: String }), 7n, TEXT, "7"],
  ["sizePrefixed", sizePrefixed(), utf8("ab"), BINARY, "ab"],
  ["raw", raw(), utf8(""), BINARY, ""],
  ["a custom protocol", chatProtocol, { type: 3, text: "a" }, BINARY, "CQ\x01\x03\x01\0\0\0a"],
];

Deno.test("one send is one WebSocket message, without a built-in protocol's framing", async () => {
  for (const [name, protocol, message, opcode, payload] of onTheWire) {
    const received = new Events();
    await using server = await serve(ANY, {
      protocol,
      onOpen: (connection) => [connection.send(message), connection.send(message)],
      onMessage: received.push,
    });
    using peer = await RawPeer.upgrade(server.address.uri);
    const frame = { opcode, payload: Buffer.from(payload) };
    assertEquals([await peer.frame(), await peer.frame()], [frame, frame], name);
    await peer.send(opcode, payload);
    assertEquals(await received.next(), message, name);
  }
});

Deno.test("a message is one JSON value however many lines it has, and lines are split", async () => {
  const received = new Events();
  await using server = await serve(ANY, {
    protocol: json() as Protocol<unknown>,
    onMessage(value, connection) {
      received.push(value);
      if (value === "switch") connection.switchProtocol(lines());
    },
  });
  using peer = await RawPeer.upgrade(server.address.uri);
  const sent = ['{\n  "a": 1\n}\n', " ", '"switch"', "a\r\n\nb", "c\n", "", "d\re"];
  await peer.write(Buffer.concat(sent.map((each) => frameOf(TEXT, each))));
  await peer.send(TEXT, "in ", false);
  await peer.send(0, "parts");
  await peer.send(BINARY, "bytes");
  while (await received.next() !== "bytes");
  assertEquals(received.all, [
    { a: 1 },
    "switch",
    "a",
    "",
    "b",
    "c",
    "",
    "d\re",
    "in parts",
    "bytes",
  ]);
});

Deno.test("a message that cannot be encoded throws, and the connection goes on", async () => {
  await using server = await start();
  await using client = await connect(server.uri, { protocol: lines({ maxSize: 4 }) });
  for (const bad of ["a\nb", "ééé", "\ud800", 1 as never]) {
    assertThrows(() => client.send(bad), ProtocolError);
  }
  assertEquals(await ask(client, "éé"), "éé");
});

/** The last are for a fault that Deno's WebSocket meets by itself, and hangs up on without a frame. */
const faults: [string, Uint8Array, code: number, message: string, inDeno?: string][] = [
  ["text above maxSize", frameOf(TEXT, `"${"é".repeat(8)}"`), 1009, "18 bytes, and maxSize is 16"],
  ["bytes above maxSize", frameOf(BINARY, "1".repeat(17)), 1009, "maxSize is 16"],
  [
    "parts that add up to more",
    Buffer.concat([frameOf(TEXT, "1".repeat(9), false), frameOf(0, "1".repeat(9))]),
    1009,
    "maxSize",
  ],
  ["the start of a huge frame", frameHead(BINARY, 64 * MIB), 1009, "maxSize", "too large"],
  ["bad JSON", frameOf(TEXT, "{"), 1007, "as JSON"],
  ["text that is not UTF-8", frameOf(TEXT, Uint8Array.of(0xff)), 1007, "UTF-8", "UTF-8"],
  ["an unknown opcode", frameOf(3, ""), 1002, "opcode 3", "WebSocket"],
];

for (const [name, bytes, code, message, inDeno] of faults) {
  testBoth(`${name} closes that WebSocket alone`, async (start) => {
    const denos = start === startUpgrading ? inDeno : undefined;
    await using server = await start({ protocol: json(lines({ maxSize: 16 })) });
    await using other = await connect(server.uri, { protocol: json() });
    using peer = await RawPeer.upgrade(server.uri);
    await peer.write(bytes);
    if (denos !== undefined) await peer.ended();
    else assertEquals(await peer.closeCode(), code);
    const { kind, error } = await server.closes.next();
    assertEquals(kind, "protocol");
    assertStringIncludes(error!.message, denos ?? message);
    assertEquals(await ask(other, "x".repeat(14)), "x".repeat(14));
  });
}

Deno.test("a client tells a server whose message is too big, with 1009", async () => {
  await using server = await start({ onOpen: (connection) => connection.send("too long") });
  const client = await connect(server.uri, { protocol: lines({ maxSize: 4 }) });
  await assertRejects(() => take(client, 1), ProtocolError, "maxSize is 4");
  const { kind, error } = await server.closes.next();
  assertEquals([kind, error?.message], [
    "peer",
    "The peer closed with code 1009 (message too big)",
  ]);
});

const endings: [string, Partial<ServeOptions<string>>, string, number][] = [
  ["close()", { onOpen: (connection) => void connection.close() }, "local", 1000],
  ["abort()", { onOpen: (connection) => connection.abort() }, "local", 1008],
  ["idleTimeout", { idleTimeout: 20 }, "timeout", 1008],
  ["a callback that throws", { onOpen: () => Promise.reject(new Error("secret")) }, "error", 1011],
];

testBoth(
  "each way of closing has its code, and lets go of a peer that does not answer",
  async (start) => {
    await Promise.all(endings.map(async ([name, options, kind, code]) => {
      await using server = await start(options);
      using peer = await RawPeer.upgrade(server.uri);
      const { opcode, payload } = await peer.frame();
      assertEquals(
        [opcode, payload.readUInt16BE(), payload.includes("secret")],
        [CLOSE, code, false],
        name,
      );
      assertEquals((await server.closes.next()).kind, kind, name);
      await peer.ended();
    }));
  },
);

Deno.test("a server that closes says that it is going away, and frees its port", async () => {
  const server = await start();
  using peer = await RawPeer.upgrade(server.uri);
  using halfway = await RawPeer.connect(server.uri);
  await halfway.write("GET / HTTP/1.1\r\n");
  await using client = await connect(server.uri, { protocol });
  assertEquals(await server.close(), { kind: "local", unsent: 0 });
  assertEquals(await peer.closeCode(), 1001);
  assertEquals(await client.closed, { kind: "peer", code: 1001, reason: "going away", unsent: 0 });
  await using _again = await start({}, server.uri);
});

testBoth("a peer that never reads is closed at maxUnsent, with 1008", async (start) => {
  const chunk = "x".repeat(MIB / 4);
  const flood = async (connection: Connection<string>) => {
    while (connection.send(chunk)) await delay(0);
  };
  await using server = await start({
    maxUnsent: MIB,
    onMessage: (line, connection) =>
      line === "flood" ? void flood(connection) : connection.send(line),
  });
  using peer = await RawPeer.upgrade(server.uri);
  await peer.send(TEXT, "flood");
  const { kind, unsent } = await server.closes.next();
  assertEquals([kind, unsent > MIB], ["overflow", true]);
  await assertStillServes(server.uri);
  assertEquals(await peer.closeCode(), 1008);
});

Deno.test("a peer that vanishes closes with an error, also before it was answered", async () => {
  await using server = await start({ maxConnections: 1 });
  for (const last of ["", frameHead(TEXT, 5)]) {
    const peer = await RawPeer.upgrade(server.uri);
    await peer.write(last);
    peer.conn.close();
    const { kind, error } = await server.closes.next();
    assertEquals(kind, "peer");
    assertMatch(error!.message, /went away/);
  }
  const hasty = await RawPeer.connect(server.uri);
  await hasty.write(upgradeRequest(server.uri));
  hasty.conn.close();
  await using client = await connect(server.uri, {
    protocol,
    reconnect: { backoff: 5, maxAttempts: 8 },
  });
  assertEquals(await ask(client, "ok"), "ok");
});

Deno.test("a slow handler holds back its WebSocket's sender, and nothing is lost", async () => {
  const count = 1000;
  const go = Promise.withResolvers<void>();
  let next = 0;
  await using server = await serve(ANY, {
    protocol,
    async onMessage(line, connection) {
      await go.promise;
      if (parseInt(line) === next && ++next === count) connection.send("all");
    },
  });
  await using client = await connect(server.address.uri, { protocol });
  let sent = 0;
  const sending = (async () => {
    for (; sent < count; sent++) {
      await client.ready();
      client.send(`${sent}`.padEnd(64 * 1024));
    }
  })();
  for (let before = -1; before < sent; await delay(150)) before = sent;
  assert(sent < count / 2, `${sent} messages were taken`);
  go.resolve();
  await sending;
  assertEquals(await take(client, 1), ["all"]);
});

testBoth("all that was sent before a close reaches a peer that keeps sending", async (start) => {
  const line = "x".repeat(100_000);
  await using server = await start({
    onOpen(connection) {
      for (let i = 0; i < 60; i++) connection.send(line);
      connection.close();
    },
  });
  using peer = await RawPeer.upgrade(server.uri);
  for (let i = 0; i < 60; i++) {
    await peer.send(TEXT, "chatter");
    assertEquals((await peer.frame()).payload.length, line.length);
  }
  assertEquals(await peer.closeCode(), 1000);
  await peer.send(CLOSE, Uint8Array.of(3, 232));
  assertEquals(await server.closes.next(), { kind: "local", unsent: 0 });
});

Deno.test("a WebSocket client reconnects to a server that has come back", async () => {
  const first = await start();
  const opens = new Events();
  await using client = await connect(first.uri, {
    protocol,
    reconnect: { backoff: 5 },
    onOpen: opens.push,
  });
  await opens.next();
  await first.close();
  await using _second = await start({}, first.uri);
  await opens.next();
  assertEquals(await ask(client, "again"), "again");
});
