import { assert, assertEquals, assertStringIncludes } from "@std/assert";
import { serve } from "@troupe/actors";
import {
  ANY_PORT,
  ask,
  delay,
  echo,
  protocol,
  rawClient,
  rawText,
  rawWrite,
  take,
  tempDir,
  utf8,
} from "../io/helpers.ts";
import { MIB, Waiter } from "./actors.ts";
import { dial, startHosts } from "./helpers.ts";

Deno.test("I/O callbacks, messages and timers of one actor never overlap", async () => {
  await using engine = await startHosts();
  const host = await engine.host();
  const address = await host.ask.serve(ANY_PORT);
  host.tell.tickEvery(1);
  await Promise.all(Array.from({ length: 8 }, async () => {
    for (let round = 0; round < 3; round++) {
      await using client = await dial(address);
      await Promise.all([ask(client, "work"), host.ask.work("message")]);
    }
  }));
  const { events, overlaps } = await host.ask.report();
  assertEquals(overlaps, 0);
  assertEquals(events.filter((event) => event === "callback").length, 24);
  assertEquals(new Set(events), new Set(["callback", "message", "timer"]));
});

Deno.test("an async callback holds the mailbox and every other connection", async () => {
  await using engine = await startHosts();
  const host = await engine.host();
  const address = await host.ask.serve(ANY_PORT);
  await using holder = await dial(address);
  await using other = await dial(address);
  holder.send("hold");
  await engine.gate.ask.reached();
  const waiting = [host.ask.report(), ask(other, "echo")];
  assertEquals(await Promise.race([...waiting, delay(50).then(() => "held")]), "held");
  engine.gate.tell.open();
  assertEquals(await waiting[1], "echo");
  assertEquals(await take(holder, 1), ["hold"]);
  await waiting[0];
});

Deno.test("a callback that returns later() pauses only its own connection", async () => {
  await using engine = await startHosts();
  const host = await engine.host();
  const address = await host.ask.serve(ANY_PORT);
  await using paused = await dial(address);
  await using other = await dial(address);
  paused.send("later");
  paused.send("next");
  await engine.gate.ask.reached();
  assertEquals(await ask(other, "echo"), "echo");
  await host.ask.report();
  engine.gate.tell.open();
  assertEquals(await take(paused, 2), ["later", "next"]);
});

Deno.test("a client that half-closes gets the replies of async callbacks", async () => {
  await using engine = await startHosts();
  const host = await engine.host();
  const client = await rawClient(await host.ask.serve(ANY_PORT));
  await rawWrite(client, utf8("later\nhold\nwork\nsender"));
  await client.closeWrite();
  await engine.gate.ask.reached();
  engine.gate.tell.open();
  assertEquals(await rawText(client), "later\nhold\nwork\nundefined\n");
});

Deno.test("a handler can await ready(), an iterator, closed and close()", async () => {
  await using engine = await startHosts();
  const waiter = await engine.spawn(Waiter);
  await using echoing = await serve(ANY_PORT, { protocol, onMessage: echo });
  assertEquals(await waiter.ask.request(echoing.address.uri, "x".repeat(4 * MIB)), 4 * MIB);

  await using leaving = await serve(ANY_PORT, {
    protocol,
    onOpen(connection) {
      connection.send("a message that waits for the mailbox");
      connection.close();
    },
  });
  assertEquals(await waiter.ask.untilClosed(leaving.address.uri), "peer");

  const address = await waiter.ask.serve();
  await using closedByCallback = await dial(address);
  await using closedByHandler = await dial(address);
  closedByCallback.send("close");
  assertEquals(await Array.fromAsync(closedByCallback), ["hello"]);
  assertEquals(await take(closedByHandler, 1), ["hello"]);
  assertEquals(await waiter.ask.closeServer(), "local");
  assertEquals((await closedByHandler.closed).kind, "peer");
});

for (const fault of ["throw", "reject"]) {
  Deno.test(`a callback's ${fault} closes its connection only, and is logged`, async () => {
    await using engine = await startHosts();
    const host = await engine.host();
    const address = await host.ask.serve(ANY_PORT);
    await using faulty = await dial(address);
    await using other = await dial(address);
    for (const line of ["before", fault, "after"]) faulty.send(line);
    assertEquals(await Array.fromAsync(faulty), ["before"]);
    const { kind, error } = await host.ask.firstClose();
    assertEquals([kind, error?.message], ["error", `told to ${fault}`]);
    assertEquals(await ask(other, "echo"), "echo");
    const { message } = await engine.logs.find(({ level }) => level === "warn");
    assertStringIncludes(message, "[core 0] Host");
    assertStringIncludes(message, `told to ${fault}`);
  });
}

Deno.test("a full mailbox still takes input and close events", async () => {
  await using engine = await startHosts();
  const host = await engine.host(0, { mailboxLimit: 1 });
  const address = await host.ask.serve(ANY_PORT, { idleTimeout: 200 });
  await using silent = await dial(address);
  await ask(silent, "echo");
  host.tell.hold();
  await engine.gate.ask.reached();
  const close = host.ask.firstClose();
  host.tell.note("one too many");
  assertEquals((await engine.deadLetters.reach(1))[0].reason, "mailbox-full");
  await silent.closed;
  await using late = await dial(address);
  const reply = ask(late, "echo");
  engine.gate.tell.open();
  assertEquals((await close).kind, "timeout");
  assertEquals(await reply, "echo");
  assertEquals(engine.deadLetters.entries.length, 1);
});

Deno.test("a file watcher's callback takes the actor's turn", async () => {
  using directory = tempDir();
  await using engine = await startHosts();
  const host = await engine.host();
  await host.ask.watch(directory.path);
  await Deno.writeTextFile(`${directory.path}/a`, "a");
  await engine.gate.ask.reached();
  const report = host.ask.report();
  assert(await Promise.race([report.then(() => false), delay(50).then(() => true)]));
  engine.gate.tell.open();
  assertEquals((await report).events, ["create"]);
});

Deno.test("an actor serves datagrams and Unix sockets as it does TCP", async () => {
  using directory = tempDir();
  await using engine = await startHosts();
  const host = await engine.host(1);
  for (const uri of ["udp://127.0.0.1:0", `unix://${directory.path}/socket`]) {
    await using client = await dial(await host.ask.serve(uri));
    assertEquals([await ask(client, "work"), await ask(client, "core")], ["work", "1"]);
  }
});
