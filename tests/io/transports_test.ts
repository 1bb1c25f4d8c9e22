import { assert, assertEquals, assertRejects } from "@std/assert";
import { Buffer } from "node:buffer";
import { pathToFileURL } from "node:url";
import { connect, serve } from "../../io/mod.ts";
import {
  delimited,
  json,
  lines,
  mapped,
  type Protocol,
  sizePrefixed,
  text,
} from "../../protocols/mod.ts";
import { certify } from "./certificates.ts";
import { echo, MIB, take, tempDir, utf8 } from "./helpers.ts";

const identity = await certify();
const long = "long ".repeat(2000);

const protocols: [string, Protocol<unknown>, unknown[]][] = [
  ["sizePrefixed", sizePrefixed(), [utf8("a"), new Uint8Array(), utf8(long)]],
  ["delimited", delimited("\r\n\r\n"), [utf8("a\r\nb"), new Uint8Array(), utf8(long)]],
  ["lines", lines(), ["é😀", "", long]],
  ["text", text(sizePrefixed({ bytes: 4 })), ["a\nb", "", long]],
  ["json", json(), [{ a: [1] }, null, long]],
  ["mapped", mapped(lines(), { decode: BigInt, encode: String }), [0n, 2n ** 99n]],
];

/** Sends the messages over a transport, and gives what comes back. */
async function roundTrip<T>(transport: string, protocol: Protocol<T>, messages: T[]): Promise<T[]> {
  using directory = tempDir();
  if (transport === "file") {
    const uri = pathToFileURL(`${directory.path}/a file é#1`);
    const writer = await connect(uri, { protocol, mode: "write" });
    for (const message of messages) assert(writer.send(message));
    assertEquals(await writer.close(), { kind: "local", unsent: 0 });
    return await Array.fromAsync(await connect(uri, { protocol }));
  }
  const uri = transport.startsWith("unix") ? `unix://${directory.path}/a%20socket` : transport;
  const secure = /^(stcp|tls|wss)/.test(uri);
  const options = { protocol, datagram: transport === "unix datagram" };
  await using server = await serve(uri, {
    ...options,
    onMessage: echo,
    tls: secure ? identity : undefined,
  });
  await using client = await connect(server.address.uri, {
    ...options,
    tls: secure ? { caCerts: [identity.cert] } : undefined,
  });
  assertEquals(client.remoteAddress, server.address);
  for (const message of messages) assert(client.send(message));
  return await take(client, messages.length);
}

const network = ["tcp", "stcp", "udp", "ws", "wss"].flatMap((
  scheme,
) => [`${scheme}://127.0.0.1:0`, `${scheme}://[::1]:0`]);

for (
  const transport of [
    ...network,
    "tls://localhost:0",
    "udp://localhost:0",
    "ws://localhost:0/a%20path",
    "unix",
    "unix datagram",
    "file",
  ]
) {
  for (const [name, protocol, messages] of protocols) {
    Deno.test(`${name} travels over ${transport}`, async () => {
      assertEquals(await roundTrip(transport, protocol, messages), messages);
    });
  }
}

for (
  const transport of [
    "tcp://127.0.0.1:0",
    "stcp://127.0.0.1:0",
    "ws://127.0.0.1:0",
    "wss://127.0.0.1:0",
    "unix",
    "file",
  ]
) {
  Deno.test(`sends of several megabytes arrive whole and in order over ${transport}`, async () => {
    const sent = Array.from({ length: 8 }, (_, i) => Buffer.alloc(3 * MIB + i, `pattern ${i}.`));
    const received = await roundTrip(transport, sizePrefixed({ bytes: 4 }), sent);
    assertEquals(received.map((bytes, i) => sent[i].equals(bytes)), sent.map(() => true));
  });
}

Deno.test("a file is replaced, appended to or read, as its mode says", async () => {
  using directory = tempDir();
  const uri = `file://${directory.path}/log`;
  for (const [mode, line] of [["append", "lost"], ["write", "one"], ["append", "two"]] as const) {
    await using writer = await connect(uri, { protocol: lines(), mode });
    writer.send(line);
  }
  const read: string[] = [];
  const reader = await connect(uri, { protocol: lines(), onMessage: (line) => read.push(line) });
  assertEquals(reader.send("no"), false);
  await assertRejects(() => reader.ready(), Error, "open for reading");
  assertEquals(await reader.closed, { kind: "peer", unsent: 0 });
  assertEquals(read, ["one", "two"]);
});
