import { assert, assertEquals, assertMatch, assertRejects, assertThrows } from "@std/assert";
import { accept, adopt, connect, serve, type Socket } from "../../io/mod.ts";
import { netAddress } from "../../io/address.ts";
import { acceptFor, connectFor, serveFor, watchFilesFor } from "../../io/openers.ts";
import { adoptFor, type ByteStream, checkSocket, socketFor, takeStream } from "../../io/owned.ts";
import {
  ANY_PORT,
  ask,
  deafListener,
  echo,
  Events,
  MIB,
  protocol,
  rawClient,
  rawText,
  rawWrite,
  SerialOwner,
  tempDir,
  unusedUri,
  utf8,
} from "./helpers.ts";

/** A stream whose peer says nothing. */
function fakeStream(write: ByteStream["write"]): ByteStream {
  const address = netAddress("tcp", "127.0.0.1", 1);
  return {
    localAddress: address,
    remoteAddress: address,
    read: () => new Promise(() => {}),
    write,
    closeWrite: () => Promise.resolve(),
    close() {},
  };
}

Deno.test("a handler that holds its owner can await everything about a connection", async () => {
  const owner = new SerialOwner();
  const log = new Events<string>();
  const callbacks = { protocol, onOpen: () => log.push("open"), onClose: () => log.push("close") };
  await owner.hold(async () => {
    const server = await serveFor(owner, ANY_PORT, { ...callbacks, onMessage: echo });
    await using outside = await serve(ANY_PORT, { protocol, onMessage: echo });
    const client = await connectFor(owner, outside.address.uri, callbacks);
    await client.ready();
    assertEquals(await ask(client, "a"), "a");
    await client.close();
    const visitor = await connectFor(owner, server.address.uri, callbacks);
    while (server.connections.size === 0) await new Promise((resolve) => setTimeout(resolve));
    await server.close();
    assertEquals((await visitor.closed).kind, "peer");
    assertEquals(log.all, []);
  });
  for (let i = 0; i < 6; i++) await log.next();
  assertEquals(log.all.toSorted(), ["close", "close", "close", "open", "open", "open"]);
  assertEquals(owner.resources.size, 0);
});

Deno.test("closed settles for a handler behind which the last messages wait", async () => {
  const owner = new SerialOwner();
  const log = new Events<string>();
  await using server = await serve(ANY_PORT, {
    protocol,
    onOpen(connection) {
      for (const letter of "abc") connection.send(letter.repeat(MIB));
      connection.close();
    },
  });
  await owner.hold(async () => {
    const client = await connectFor(owner, server.address.uri, {
      protocol,
      onMessage: (line) => log.push(line[0]),
      onClose: ({ kind }) => log.push(kind),
    });
    assertEquals((await client.closed).kind, "peer");
  });
  while (await log.next() !== "peer");
  assertEquals(log.all, ["a", "b", "c", "peer"]);
});

Deno.test("a half-closed client is answered by an owner that was busy", async () => {
  const owner = new SerialOwner();
  const sockets = new Events<Socket>();
  await using listener = await accept(ANY_PORT, sockets.push);
  const conn = await rawClient(listener.address);
  await rawWrite(conn, utf8("a\nb\n"));
  await conn.closeWrite();
  await owner.hold(async () => {
    await adoptFor(owner, await sockets.next(), { protocol, onMessage: echo }).closed;
  });
  assertEquals(await rawText(conn), "a\nb\n");
});

Deno.test("an owner that stops closes all that it opened, and can open no more", async () => {
  using directory = tempDir();
  const owner = new SerialOwner();
  const sockets = new Events<Socket>();
  const server = await serveFor(owner, ANY_PORT, { protocol, onMessage: echo });
  const udp = await serveFor(owner, "udp://127.0.0.1:0", { protocol, onMessage: echo });
  const listener = await acceptFor(owner, ANY_PORT, sockets.push);
  const watcher = await watchFilesFor(owner, directory.path, () => {});
  const served = await connect(server.address.uri, { protocol });
  const unadopted = await connect(listener.address.uri, { protocol });
  await Promise.all([ask(served, "a"), sockets.next()]);
  const trying = connectFor(owner, await unusedUri(), { protocol, reconnect: true });
  const refused = assertRejects(() => trying, Error, "its owner stopped");
  await owner.warnings.next();

  await owner.stop();
  await refused;
  const closed = [server, udp, listener, watcher, served, unadopted].map(({ closed }) => closed);
  assertEquals((await Promise.all(closed)).map(({ kind }) => kind), [
    "local",
    "local",
    "local",
    "local",
    "peer",
    "peer",
  ]);
  assertEquals(owner.resources.size, 0);
  await assertRejects(() => serveFor(owner, server.address.uri, { protocol }), Error, "stopped");
  await (await serve(server.address.uri, { protocol })).close();
});

Deno.test("an owner's stop ends although the peer never reads", async () => {
  const owner = new SerialOwner();
  using deaf = deafListener();
  const client = await connectFor(owner, deaf.uri, { protocol, closeTimeout: Infinity });
  for (let i = 0; i < 24; i++) client.send("x".repeat(MIB));
  await owner.stop();
  assertMatch((await client.closed).error!.message, /within 5000 ms/);
});

Deno.test("stopAccepting refuses new peers and keeps the old", async () => {
  const owner = new SerialOwner();
  await using server = await serveFor(owner, ANY_PORT, { protocol, onMessage: echo });
  await using client = await connect(server.address.uri, { protocol });
  await ask(client, "a");
  for (const resource of owner.resources) resource.stopAccepting?.();
  assertEquals(await ask(client, "b"), "b");
  await assertRejects(
    () => connect(server.address.uri, { protocol }),
    Deno.errors.ConnectionRefused,
  );
});

Deno.test("a socket moves between owners with its early input, and is used once", async () => {
  const [first, second] = [new SerialOwner(), new SerialOwner()];
  const sockets = new Events<Socket>();
  const listener = await acceptFor(first, ANY_PORT, sockets.push);
  await using client = await connect(listener.address.uri, { protocol });
  const reply = ask(client, "early");
  const socket = await sockets.next();
  assertEquals(socket.remoteAddress, client.localAddress);
  assertThrows(() => adopt(socket, {} as never), TypeError, "protocol");

  const moved = socketFor(second, takeStream(socket));
  assertThrows(() => checkSocket(socket, "send"), TypeError, "Cannot send the socket");
  assertThrows(() => adopt(socket, { protocol }), TypeError, "only once");
  socket.close();
  await first.stop();
  adoptFor(second, moved, { protocol, onMessage: echo });
  assertEquals(await reply, "early");
  assertEquals([first.resources.size, second.resources.size], [0, 1]);
});

Deno.test("a throw in onSocket closes that socket only", async () => {
  const owner = new SerialOwner();
  await using listener = await acceptFor(owner, ANY_PORT, () => {
    throw new Error("no room");
  });
  for (let i = 0; i < 2; i++) {
    const client = await connect(listener.address.uri, { protocol });
    assertEquals((await client.closed).kind, "peer");
    assertMatch(await owner.warnings.next(), /no room/);
  }
});

Deno.test("what is sent in one pass is one write, and partial writes are completed", async () => {
  const offered: string[] = [];
  const stream = fakeStream((bytes) => {
    offered.push(new TextDecoder().decode(bytes));
    return Promise.resolve(Math.min(bytes.length, 4));
  });
  const connection = adopt(socketFor(new SerialOwner(), stream), { protocol });
  for (const line of "abc") connection.send(line);
  assertEquals(offered, []);
  await connection.close();
  assertEquals(offered, ["a\nb\nc\n", "c\n"]);
});

Deno.test("a write that fails during a close is reported, not taken for an orderly end", async () => {
  const stream = fakeStream(() => Promise.reject(new Error("disk full")));
  const connection = adopt(socketFor(new SerialOwner(), stream), { protocol });
  assert(connection.send("lost"));
  const { kind, error, unsent } = await connection.close();
  assertEquals([kind, error?.message, unsent], ["error", "disk full", 5]);
});
