import { assert, assertEquals, assertMatch, assertRejects } from "@std/assert";
import { connect, serve } from "../../io/mod.ts";
import { serveFor } from "../../io/openers.ts";
import { decodeStream, lines } from "../../protocols/mod.ts";
import {
  ANY_PORT,
  ask,
  closeEvents,
  deafListener,
  delay,
  echo,
  MIB,
  protocol,
  rawClient,
  rawWrite,
  SerialOwner,
  spawnProgram,
  take,
  utf8,
} from "./helpers.ts";

Deno.test("a peer that never reads is closed with overflow, and the others do not notice", async () => {
  const closes = closeEvents();
  await using server = await serve(ANY_PORT, {
    protocol,
    maxUnsent: MIB,
    async onMessage(line, connection) {
      if (line !== "flood") return connection.send(line);
      while (connection.send("x".repeat(MIB / 2))) await delay(0);
    },
    onClose: closes.push,
  });
  await using other = await connect(server.address.uri, { protocol });
  using deaf = await rawClient(server.address);
  await rawWrite(deaf, utf8("flood\n"));
  const { kind, unsent, error } = await closes.next();
  assertEquals(kind, "overflow");
  assert(unsent > MIB);
  assertMatch(error!.message, /maxUnsent is 1048576; await ready/);
  assertEquals(await ask(other, "still here"), "still here");
});

Deno.test("a sender that awaits ready stays under the limit, and loses nothing", async () => {
  let received = 0;
  const closes = closeEvents();
  await using server = await serve(ANY_PORT, {
    protocol,
    onMessage: () => received++,
    onClose: closes.push,
  });
  const client = await connect(server.address.uri, { protocol, maxUnsent: 64 * 1024 });
  for (let i = 0; i < 2000; i++) {
    await client.ready();
    assert(client.send("x".repeat(10_000)));
  }
  await client.close();
  await closes.next();
  assertEquals(received, 2000);
});

Deno.test("an oversized frame closes its connection before the frame has ended", async () => {
  const owner = new SerialOwner();
  await using server = await serveFor(owner, ANY_PORT, {
    protocol: lines({ maxSize: 100 }),
    onMessage: echo,
  });
  using conn = await rawClient(server.address);
  await rawWrite(conn, utf8("x".repeat(101)));
  assertEquals(await conn.read(new Uint8Array(1)), null);
  assertMatch(await owner.warnings.next(), /maxSize is 100/);
});

Deno.test("past maxConnections a peer is turned away, until one leaves", async () => {
  const owner = new SerialOwner();
  const closes = closeEvents();
  await using server = await serveFor(owner, ANY_PORT, {
    protocol,
    maxConnections: 1,
    onMessage: echo,
    onClose: closes.push,
  });
  const first = await connect(server.address.uri, { protocol });
  const second = await connect(server.address.uri, { protocol });
  assertEquals((await second.closed).kind, "peer");
  assertMatch(await owner.warnings.next(), /maxConnections/);
  assertEquals(await ask(first, "a"), "a");
  await first.close();
  await closes.next();
  await using third = await connect(server.address.uri, { protocol });
  assertEquals(await ask(third, "b"), "b");
});

Deno.test("idleTimeout counts the peer's silence, and not a slow handler's time", async () => {
  const closes = closeEvents();
  await using server = await serve(ANY_PORT, {
    protocol,
    idleTimeout: 200,
    onMessage: (line, connection) => delay(450).then(() => connection.send(line)),
    onClose: closes.push,
  });
  await using client = await connect(server.address.uri, { protocol });
  assertEquals(await ask(client, "slow"), "slow");
  const { kind, error } = await closes.next();
  assertEquals(kind, "timeout");
  assertMatch(error!.message, /idleTimeout/);
});

Deno.test("a close that cannot flush gives up after closeTimeout, and says what it dropped", async () => {
  using deaf = deafListener();
  const client = await connect(deaf.uri, { protocol, closeTimeout: 100 });
  for (let i = 0; i < 24; i++) client.send("x".repeat(MIB));
  const { kind, unsent } = await client.close();
  assertEquals(kind, "timeout");
  assert(unsent > 0 && unsent < 24 * MIB);
});

Deno.test("a listener that runs out of file descriptors backs off and recovers", async () => {
  await using child = spawnProgram(
    `const server = await serve("${ANY_PORT}", { protocol, onMessage: (line, c) => c.send(line) });
     console.log(server.address.uri);`,
    ["--allow-net=127.0.0.1"],
    "ulimit -n 64;",
  );
  const [uri] = await take(child.stdout.pipeThrough(decodeStream(protocol)), 1);
  const crowd = await Promise.all(Array.from({ length: 80 }, () => connect(uri, { protocol })));
  const [warning] = await take(child.stderr.pipeThrough(decodeStream(protocol)), 1);
  assertMatch(warning, /too many files are open.*Trying again/);
  for (const connection of crowd) connection.abort();
  await using client = await connect(uri, { protocol });
  assertEquals(await ask(client, "back"), "back");
});

Deno.test("a peer that floods starves no timer", async () => {
  const ticked = Promise.withResolvers<number>();
  let longest = 0;
  let handled = 0;
  let atLastTick = 0;
  await using server = await serve(ANY_PORT, {
    protocol,
    onMessage() {
      // Slower than the sender, so that the socket always has more.
      for (const until = performance.now() + 0.05; performance.now() < until;);
      if (++handled === 10_000) ticked.resolve(Math.max(longest, handled - atLastTick));
    },
  });
  const timer = setInterval(() => {
    longest = Math.max(longest, handled - atLastTick);
    atLastTick = handled;
  }, 1);
  await using _flooder = spawnProgram(
    `const c = await connect("${server.address.uri}", { protocol });
     for (let i = 0; i < 10_000; i++) c.send("x".repeat(1023));
     await c.close();`,
    ["--allow-net=127.0.0.1"],
  );
  const linesBetweenTicks = await ticked.promise;
  clearInterval(timer);
  assert(linesBetweenTicks <= 1024, `${linesBetweenTicks} lines were handled between two ticks`);
});

Deno.test("a connect that gets no answer fails after connectTimeout", {
  ignore: Deno.build.os !== "linux",
}, async () => {
  // Once its backlog is full, a listener ignores further attempts.
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0, tcpBacklog: 1 });
  await using connections = new AsyncDisposableStack();
  await assertRejects(
    async () => {
      for (let i = 0; i < 10; i++) {
        connections.use(
          await connect(`tcp://127.0.0.1:${listener.addr.port}`, { protocol, connectTimeout: 100 }),
        );
      }
    },
    Deno.errors.TimedOut,
    "raise connectTimeout",
  );
});
