import { assert, assertEquals } from "@std/assert";
import { adopt, connect } from "@troupe/actors";
import { once } from "node:events";
import net from "node:net";
import { certify } from "../io/certificates.ts";
import { ANY_PORT, ask, delay, echo, protocol, rawText, rawWrite, utf8 } from "../io/helpers.ts";
import { MIB } from "./actors.ts";
import { dial, rawSocketPair, socketPair, startHosts } from "./helpers.ts";

/** Gives the value of `read` once it has stopped changing. */
async function levelOf(read: () => number | Promise<number>): Promise<number> {
  for (let before = await read();;) {
    await delay(100);
    const now = await read();
    if (now === before) return now;
    before = now;
  }
}

for (const transport of ["tcp", "stcp"]) {
  Deno.test(`megabytes cross cores over ${transport} both ways, whole and in order`, async () => {
    const { cert, key } = await certify();
    const secure = transport === "stcp";
    await using engine = await startHosts();
    const [acceptor, host] = [await engine.host(0), await engine.host(1)];
    const { uri } = await acceptor.ask.accept(`${transport}://127.0.0.1:0`, host, {
      tls: secure ? { cert, key } : undefined,
    });
    await Promise.all(["a", "b"].map(async (name) => {
      const tls = secure ? { caCerts: [cert] } : undefined;
      await using client = await connect(uri, { protocol, tls });
      const sent = [3 * MIB, 1, MIB, 70_000, 0, MIB].map((size) =>
        Array.from({ length: size / 8 }, (_, i) => `${name}${i}`.padEnd(8)).join("")
      );
      for (const line of sent) client.send(line);
      for await (const line of client) {
        assert(line === sent.shift());
        if (sent.length === 0) break;
      }
      assertEquals(sent.length, 0);
    }));
  });
}

Deno.test("a holder on another core that is behind slows its peer", async () => {
  await using engine = await startHosts();
  const { socket, peer } = await rawSocketPair();
  (await engine.host(1)).tell.take(socket);
  const line = utf8(`${"x".repeat(MIB - 1)}\n`);
  let written = 0;
  const writing = (async () => {
    await rawWrite(peer, utf8("later\n"));
    for (; written < 48; written++) await rawWrite(peer, line);
    await peer.closeWrite();
  })();
  await engine.gate.ask.reached();
  assert(await levelOf(() => written) < 32, `${written} MiB were taken`);
  engine.gate.tell.open();
  assertEquals((await rawText(peer)).length, "later\n".length + 48 * MIB);
  await writing;
});

Deno.test("a peer that does not read slows a holder on another core", async () => {
  await using engine = await startHosts();
  const { socket, peer } = await rawSocketPair();
  const host = await engine.host(1);
  host.tell.take(socket);
  await rawWrite(peer, utf8("flood\n"));
  await peer.closeWrite();
  await peer.read(new Uint8Array(1));
  const sent = await levelOf(async () => (await host.ask.report()).events.length);
  assert(sent < 32, `${sent} MiB were sent`);
  assertEquals((await rawText(peer)).length, 64 * MIB - 1);
});

Deno.test("a peer that half-closes gets its replies from another core", async () => {
  await using engine = await startHosts();
  engine.gate.tell.open();
  const { socket, peer } = await rawSocketPair();
  const host = await engine.host(1);
  await rawWrite(peer, utf8("later\nwork\ncore"));
  await peer.closeWrite();
  host.tell.take(socket);
  assertEquals(await rawText(peer), "later\nwork\n1\n");
  assertEquals(await host.ask.firstClose(), { kind: "peer", unsent: 0 });
});

Deno.test("a peer's reset is reported on another core as the peer's doing", async () => {
  await using engine = await startHosts();
  const [acceptor, host] = [await engine.host(0), await engine.host(1)];
  const { hostname, port } = await acceptor.ask.accept(ANY_PORT, host);
  const peer = net.connect(port, hostname);
  peer.write("echo\n");
  await once(peer, "data");
  peer.resetAndDestroy();
  const { kind, error } = await host.ask.firstClose();
  assertEquals(kind, "peer");
  assert(error instanceof Deno.errors.ConnectionReset, `${error}`);
  assertEquals(engine.logs.entries, []);
});

Deno.test("the limits of a connection hold on another core", async () => {
  await using engine = await startHosts();
  const [silent, deaf] = [await socketPair(), await rawSocketPair()];
  const [first, second] = [await engine.host(0), await engine.host(1)];
  first.tell.take(silent.socket, { idleTimeout: 20 });
  second.tell.take(deaf.socket, { maxUnsent: MIB });
  assertEquals((await first.ask.firstClose()).kind, "timeout");
  await silent.client.closed;
  const line = utf8(`${"x".repeat(MIB / 4)}\n`);
  const writing = (async () => {
    for (let i = 0; i < 400; i++) await rawWrite(deaf.peer, line);
  })().then(() => "all taken", () => "hung up");
  assertEquals((await second.ask.firstClose()).kind, "overflow");
  assertEquals(await writing, "hung up");
  deaf.peer.close();
});

Deno.test("a connection outlives the acceptor that handed it on", async () => {
  await using engine = await startHosts();
  const [acceptor, host] = [await engine.host(0), await engine.host(1)];
  await using client = await dial(await acceptor.ask.accept(ANY_PORT, host));
  await ask(client, "echo");
  await acceptor.stop();
  assertEquals(await ask(client, "core"), "1");
});

Deno.test("engine.stop() flushes a connection through the core that accepted it", async () => {
  await using engine = await startHosts();
  const [host, acceptor] = [await engine.host(1), await engine.host(0)];
  await using client = await dial(await acceptor.ask.accept(ANY_PORT, host));
  await ask(client, "echo");
  host.tell.sayOnStop("x".repeat(4 * MIB));
  const [received] = await Promise.all([Array.fromAsync(client), engine.stop()]);
  assertEquals(received.map((line) => line.length), [4 * MIB]);
});

Deno.test("a connection of the main thread closes when the core that relays it stops", async () => {
  await using engine = await startHosts();
  const acceptor = await engine.host(0);
  await using client = await dial(await acceptor.ask.accept(ANY_PORT));
  await engine.gate.ask.reached();
  engine.gate.tell.open();
  const adopted = adopt(await acceptor.ask.give(), { protocol, onMessage: echo });
  await ask(client, "echo");
  await engine.stop();
  assertEquals((await adopted.closed).kind, "error");
  assertEquals((await client.closed).kind, "peer");
});
