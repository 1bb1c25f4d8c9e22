import { assertEquals } from "@std/assert";
import { Buffer } from "node:buffer";
import { type Connection, type Protocol, serve } from "@troupe/actors";
// @ts-types="./mqtt.d.ts"
import { connectAsync } from "mqtt";
import { closeEvents } from "../io/helpers.ts";

const CONNECT = 0x10, CONNACK = 0x20, PUBLISH = 0x30, SUBSCRIBE = 0x82, SUBACK = 0x90;
type Packet = [head: number, body: Uint8Array];

/** MQTT 3.1.1: a byte, the body's size in groups of seven bits, and the body. */
const packets: Protocol<Packet> = {
  stream: true,
  decoder: () => (input) => {
    let size = 0, at = 1;
    for (let byte = 0x80; byte & 0x80; at++) {
      if ((byte = input.at(at)) < 0) return undefined;
      size += (byte & 0x7f) << 7 * (at - 1);
    }
    if (input.length < at + size) return undefined;
    const packet: Packet = [input.at(0), input.bytes(at, at + size)];
    input.consume(at + size);
    return packet;
  },
  encode([head, body], output) {
    output.uint(head, 1);
    let size = body.length;
    for (; size > 0x7f; size >>= 7) output.uint(size & 0x7f | 0x80, 1);
    output.uint(size, 1);
    output.bytes(body);
  },
};

Deno.test("npm's mqtt client subscribes and publishes over ws://", async () => {
  const subscribers = new Set<Connection<Packet>>();
  const closes = closeEvents();
  await using broker = await serve("ws://127.0.0.1:0/mqtt", {
    protocol: packets,
    subprotocols: ["mqtt"],
    onMessage([head, body], client) {
      if (head === CONNECT) {
        client.setIdleTimeout(Buffer.from(body).readUInt16BE(8) * 1500);
        client.send([CONNACK, Uint8Array.of(0, 0)]);
      } else if (head === SUBSCRIBE) {
        subscribers.add(client);
        client.send([SUBACK, Uint8Array.of(body[0], body[1], 0)]);
      } else if (head === PUBLISH) {
        for (const subscriber of subscribers) subscriber.send([head, body]);
      }
    },
    onClose: closes.push,
  });
  const dial = () => connectAsync(broker.address.uri, { reconnectPeriod: 0 });
  const [reader, writer] = [await dial(), await dial()];
  assertEquals([...broker.connections].map(({ subprotocol }) => subprotocol), ["mqtt", "mqtt"]);
  await reader.subscribeAsync("news");
  for (const text of ["short", "é".repeat(100_000)]) {
    const heard = new Promise((resolve) =>
      reader.once("message", (...parts) => resolve(parts.slice(0, 2).map(String)))
    );
    await writer.publishAsync("news", text);
    assertEquals(await heard, ["news", text]);
  }
  for (const client of [reader, writer]) {
    await client.endAsync();
    const { kind, error } = await closes.next();
    assertEquals([kind, error], ["peer", undefined]);
  }
});
