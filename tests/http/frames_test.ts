import { assertEquals, assertRejects, assertStringIncludes } from "@std/assert";
import { Buffer } from "node:buffer";
import { connect, lines, raw, text } from "@troupe/actors";
import fc from "fast-check";
import { EnvelopeDecoder } from "../../io/transport/websocket/envelope.ts";
import { FrameDecoder } from "../../io/transport/websocket/frames.ts";
import { InputBuffer } from "../../protocols/input_buffer.ts";
import { OutputBuffer } from "../../protocols/output_buffer.ts";
import { ask, delay, Events, MIB, protocol } from "../io/helpers.ts";
import {
  BINARY,
  CLOSE,
  frameHead,
  frameOf,
  PING,
  RawPeer,
  TEXT,
  upgradeRequest,
} from "./raw_peer.ts";
import { ANY, assertStillServes, start } from "./websocket_server.ts";

const PONG = 10;

function masked(opcode: number, payload: Uint8Array, final: boolean, mask: Uint8Array) {
  const head = frameHead(opcode, payload.length, final);
  head.set(mask, head.length - 4);
  return Buffer.concat([head, payload.map((byte, i) => byte ^ mask[i % 4])]);
}

Deno.test("any messages come out whole, however they are masked, fragmented and cut into reads", () => {
  const large = fc.constantFrom(125, 126, 65_535, 65_536).map((size) => "x".repeat(size));
  const message = fc.record({
    payload: fc.oneof(fc.string({ unit: "grapheme" }), fc.uint8Array({ maxLength: 300 }), large),
    cuts: fc.array(fc.nat(40), { maxLength: 3 }),
    mask: fc.uint8Array({ minLength: 4, maxLength: 4 }),
  });
  const reads = fc.array(fc.integer({ min: 1, max: 200 }), { minLength: 1 });
  fc.assert(
    fc.property(fc.array(message, { maxLength: 5 }), reads, (messages, reads) => {
      const pings: Uint8Array[] = [];
      const wire = Buffer.concat(messages.flatMap(({ payload, cuts, mask }) => {
        let rest = Buffer.from(payload), opcode = typeof payload === "string" ? TEXT : BINARY;
        const frames = [];
        for (const cut of cuts) {
          frames.push(
            masked(opcode, rest.subarray(0, cut), false, mask),
            masked(PING, mask, true, mask),
          );
          pings.push(mask);
          [rest, opcode] = [rest.subarray(cut), 0];
        }
        return [...frames, masked(opcode, rest, true, mask)];
      }));
      const [output, input, envelopes] = [
        new OutputBuffer(),
        new InputBuffer(),
        new EnvelopeDecoder(),
      ];
      const controls: Uint8Array[] = [];
      const decoder = new FrameDecoder(output, (_, payload) => controls.push(payload));
      for (let at = 0, i = 0; at < wire.length; i++) {
        decoder.push(wire.subarray(at, at += reads[i % reads.length]));
      }
      input.append(output.peek(Infinity));
      const payloads = [];
      while (input.length > 0) payloads.push(envelopes.next(input));
      assertEquals(
        payloads.filter((each) => each !== undefined),
        messages.map(({ payload }) => payload),
      );
      assertEquals(controls, pings);
    }),
    { seed: 1, numRuns: 150 },
  );
});

Deno.test("a lone message and a burst get the same frames, at each size of header", async () => {
  const sizes = [0, 1, 125, 126, 127, 1018, 1019, 1020, 65_535, 65_536, 300_000];
  const texts = sizes.map((size) => "0123456789".repeat(size / 10 + 1).slice(0, size));
  await using server = await start({ protocol: text(raw()) });
  using peer = await RawPeer.upgrade(server.uri);
  const assertEcho = async (sent: string) =>
    assertEquals(await peer.frame(), { opcode: TEXT, payload: Buffer.from(sent) });
  for (const each of texts) {
    await peer.send(PING, "between");
    assertEquals((await peer.frame()).opcode, PONG);
    await peer.send(TEXT, each);
    await assertEcho(each);
  }
  await peer.write(Buffer.concat(texts.map((each) => frameOf(TEXT, each))));
  for (const each of texts) await assertEcho(each);
});

Deno.test("a pong never lands inside a message that the socket has taken in part", async () => {
  const message = "x".repeat(60_000);
  const stuck = Promise.withResolvers<number>();
  await using server = await start({
    async onOpen(connection) {
      let sent = 0;
      for (; connection.unsent === 0; await delay(1)) sent += Number(connection.send(message));
      stuck.resolve(sent);
    },
  });
  using peer = await RawPeer.upgrade(server.uri);
  const sent = await stuck.promise;
  await peer.send(PING, "there?");
  const frames = await Array.fromAsync({ length: sent + 1 }, () => peer.frame());
  const payloads = frames.map(({ payload }) => payload.toString()).sort();
  assertEquals(payloads, ["there?", ...Array(sent).fill(message)]);
});

Deno.test("a message is refused as soon as its parts pass maxSize", async () => {
  await using server = await start({ protocol: lines({ maxSize: 1024 }) });
  using peer = await RawPeer.upgrade(server.uri);
  await peer.send(TEXT, "x".repeat(600), false);
  await peer.write(frameHead(0, 600, false));
  assertEquals(await peer.closeCode(), 1009);
  assertStringIncludes((await server.closes.next()).error!.message, "1200 bytes");
});

Deno.test("a frame that breaks the protocol closes with 1002, after the replies to earlier ones", async () => {
  await using server = await start();
  const faults: [Uint8Array, string][] = [
    [Uint8Array.of(0x81, 0), "not masked"],
    [frameOf(0x40 | TEXT, ""), "reserved bits"],
    [frameOf(0, ""), "continues no message"],
    [Buffer.concat([frameOf(TEXT, "", false), frameOf(TEXT, "")]), "inside another"],
    [frameOf(PING, "", false), "control frame"],
    [frameOf(PING, "x".repeat(126)), "control frame"],
    [frameOf(CLOSE, "x"), "no valid code"],
    [frameOf(CLOSE, Uint8Array.of(3, 237)), "no valid code"],
    [frameOf(CLOSE, Uint8Array.of(3, 232, 0xff)), "UTF-8"],
    [frameHead(BINARY, 2 ** 32), "4 GiB"],
  ];
  for (const [bytes, why] of faults) {
    using peer = await RawPeer.upgrade(server.uri);
    await peer.write(Buffer.concat([frameOf(TEXT, "first"), bytes]));
    assertEquals([`${(await peer.frame()).payload}`, await peer.closeCode()], ["first", 1002], why);
    const { kind, error } = await server.closes.next();
    assertEquals(kind, "protocol");
    assertStringIncludes(error!.message, why);
  }
});

Deno.test("a ping and a close are answered while the handler is busy", async () => {
  const held = Promise.withResolvers<void>();
  await using server = await start({ onMessage: () => held.promise });
  using peer = await RawPeer.upgrade(server.uri);
  await peer.send(TEXT, "wait");
  await peer.send(PING, "there?");
  assertEquals(await peer.frame(), { opcode: PONG, payload: Buffer.from("there?") });
  await peer.send(CLOSE, Uint8Array.of(15, 160));
  assertEquals(await peer.closeCode(), 4000);
  held.resolve();
});

Deno.test("each ping gets its pong, but behind a backlog only the latest", async () => {
  const heard = new Events<string>();
  await using server = await start({
    onMessage(line, connection) {
      if (line === "flood") connection.send("x".repeat(16 * MIB));
      heard.push(line);
    },
  });
  using peer = await RawPeer.upgrade(server.uri);
  const pings = ["a", "b", "c"].map((text) => frameOf(PING, text));
  await peer.write(Buffer.concat(pings));
  for (const text of "abc") {
    assertEquals(await peer.frame(), { opcode: PONG, payload: Buffer.from(text) });
  }
  await peer.send(TEXT, "flood");
  const head = await peer.take(10);
  await peer.write(Buffer.concat([...pings, frameOf(TEXT, "pinged")]));
  assertEquals([await heard.next(), await heard.next()], ["flood", "pinged"]);
  await peer.take(Number(head.readBigUInt64BE(2)));
  assertEquals(await peer.frame(), { opcode: PONG, payload: Buffer.from("c") });
});

Deno.test("a request may come in pieces, with frames right behind it and a close behind those", async () => {
  await using server = await start();
  using peer = await RawPeer.connect(server.uri);
  const request = upgradeRequest(server.uri, { "Sec-WebSocket-Key": "dGhlIHNhbXBsZSBub25jZQ==" });
  await peer.write(request.slice(0, -3));
  await delay(5);
  await peer.write(
    Buffer.concat([
      Buffer.from(request.slice(-3)),
      frameOf(TEXT, "a"),
      frameOf(CLOSE, Uint8Array.of(3, 232)),
    ]),
  );
  // The example of RFC 6455.
  assertStringIncludes(await peer.head(), "s3pPLMBiTxaQ9kYGzzhZRbK+xOo=");
  assertEquals([`${(await peer.frame()).payload}`, await peer.closeCode()], ["a", 1000]);
  await peer.ended();
});

Deno.test("a request that is malformed, too large or too slow is turned away", async () => {
  await using server = await start();
  const requests: [string, number][] = [
    ["hello\r\n\r\n", 400],
    ["\x16\x03\x01", 400],
    ["GET / HTTP/1.1\r\nno colon\r\n\r\n", 400],
    [upgradeRequest(server.uri, { Host: "a/b" }), 400],
    [upgradeRequest(server.uri, { Cookie: "x".repeat(MIB / 4) }), 431],
    [`GET / HTTP/1.1\r\n${"a: b\r\n".repeat(257)}\r\n`, 431],
    ["POST / HTTP/1.1\nContent-Length: 1\n\nx", 426],
  ];
  for (const [request, status] of requests) {
    using peer = await RawPeer.connect(server.uri);
    await peer.write(request);
    assertStringIncludes(await peer.head(), `HTTP/1.1 ${status} `);
    await peer.ended();
  }
  await assertStillServes(server.uri);
  await using hasty = await start({ handshakeTimeout: 20 });
  using slow = await RawPeer.connect(hasty.uri);
  await slow.ended();
  assertStringIncludes(await hasty.warnings.next(), "handshakeTimeout");
});

Deno.test("a path may come as unescaped UTF-8", async () => {
  await using server = await start({
    onOpen: (connection) => connection.send(connection.localAddress.path),
  }, `${ANY}/caf%C3%A9`);
  using peer = await RawPeer.connect(server.uri);
  await peer.write(decodeURI(upgradeRequest(`${server.uri}?who=à今`)));
  assertStringIncludes(await peer.head(), "HTTP/1.1 101 ");
  assertEquals(`${(await peer.frame()).payload}`, encodeURI("/café?who=à今"));
});

Deno.test("the refusal of a HEAD request has no body", async () => {
  await using server = await start();
  using peer = await RawPeer.connect(server.uri);
  await peer.write("HEAD / HTTP/1.1\r\n\r\n");
  assertStringIncludes(await peer.head(), "HTTP/1.1 426 ");
  await assertRejects(() => peer.take(1), Error, "closed");
});

Deno.test("a header with a long run of spaces does not hold up the other clients", async () => {
  await using server = await start({ idleTimeout: 2000 });
  await using other = await connect(server.uri, { protocol });
  using peer = await RawPeer.upgrade(server.uri, { Cookie: `a${" ".repeat(130_000)}b` });
  await delay(1);
  assertEquals([peer.status, await ask(other, "still here")], [101, "still here"]);
});

Deno.test("the socket of a peer that never reads is freed", async () => {
  await using server = await start({
    maxUnsent: MIB,
    async onOpen(connection) {
      while (connection.send("x".repeat(MIB / 4))) await delay(0);
    },
  });
  using peer = await RawPeer.upgrade(server.uri);
  assertEquals((await server.closes.next()).kind, "overflow");
  // Only a socket that has been closed answers with a reset.
  while (await peer.send(TEXT, "").then(() => true, () => false)) await delay(50);
});
