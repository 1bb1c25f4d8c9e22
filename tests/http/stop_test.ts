import { assert, assertEquals, assertRejects, assertStringIncludes } from "@std/assert";
import { startEngine } from "../support/engine.ts";
import { ask, cast, gate, Journal, open, Puppet, setup, tell } from "../support/puppet.ts";
import { get, relayTo, serveIn } from "./helpers.ts";
import { RawPeer } from "./raw_peer.ts";

async function untilRefused(uri: string) {
  for (;;) {
    const peer = await RawPeer.connect(uri).catch(() => undefined);
    if (peer === undefined) return;
    peer.conn.close();
  }
}

for (const how of ["engine", "actor", "parent", "close"]) {
  Deno.test(`a stop under load, by ${how}, fails no request that had begun`, async () => {
    await using engine = await startEngine();
    const begun = gate();
    const back = await engine.spawn(Puppet, { core: 1 });
    const parent = await engine.spawn(Puppet);
    const front = await ask(parent, ({ ctx, Puppet }) => ctx.spawn(Puppet, { core: 0 }));
    const uri = await serveIn(
      front,
      ({ ctx }, back, begun) => async (request) => {
        Atomics.add(begun, 0, 1);
        await ctx.sleep(10);
        return new Response(
          await back.ask.echo(await ctx.self.ask.echo(await request.text())) as string,
        );
      },
      back,
      begun,
    );
    const answers: string[] = [];
    const loaded = Promise.withResolvers<void>();
    const clients = Array.from({ length: 16 }, async () => {
      for (let answer; (answer = await get(uri, { method: "POST", body: "hi" }).catch(() => ""));) {
        if (answers.push(answer) === 64) loaded.resolve();
      }
    });
    await loaded.promise;
    if (how === "close") await ask(front, ({ ctx, state }) => ctx.later(state.server.close()));
    else await (how === "engine" ? engine : how === "actor" ? front : parent).stop();
    await Promise.all(clients);
    // A body that was still on its way is turned away before its handler begins.
    const handled = answers.filter((answer) => !answer.startsWith("503"));
    assertEquals(handled, Array(begun[0]).fill("200 hi"));
    assertEquals(engine.logs.entries, []);
  });
}

Deno.test("a stop waits for a slow request, an upload and a download, before onStop", async () => {
  await using engine = await startEngine();
  const { a, b, journal } = await cast(engine, {
    onStop: ({ ctx, note }) => note(`stop ${ctx.core}`),
  });
  const go = gate();
  const uri = await relayTo(a, b, ({ ctx, note, opened }, go) => async (request) => {
    note("begun");
    if (request.method === "POST") return new Response(await request.text());
    if (request.url.endsWith("/slow")) return opened(go).then(() => new Response("slow"));
    return new Response(
      ReadableStream.from(async function* () {
        yield "down";
        await opened(go);
        await ctx.sleep(1);
        yield "load";
      }()).pipeThrough(new TextEncoderStream()),
    );
  }, go);
  const answers = Promise.all([get(`${uri}/slow`), get(uri)]);
  using uploader = await RawPeer.connect(uri);
  await uploader.write("POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 6\r\n\r\nup");
  await journal.ask.reach(3);
  const stopping = engine.stop();
  // Longer than an engine waits for the mail that its last mail caused.
  await new Promise((resolve) => setTimeout(resolve, 1200));
  assertEquals(await journal.ask.entries(), ["begun", "begun", "begun"]);
  using late = await RawPeer.connect(uri);
  await late.write("POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 6\r\n\r\n");
  assertStringIncludes(await late.head(), "503");
  late.conn.close();
  await uploader.write("load");
  assertStringIncludes(await uploader.head(), "200 OK");
  assertEquals(String(await uploader.take(6)), "upload");
  await untilRefused(uri);
  open(go);
  assertEquals(await answers, ["200 slow", "200 download"]);
  await stopping;
});

Deno.test("a request that waits for its turn is served at a stop, and by close()", async () => {
  await using engine = await startEngine();
  const { a, b, journal } = await cast(engine);
  for (const actor of [a, b]) {
    const held = gate();
    const uri = await serveIn(actor, () => () => new Response("served"));
    const holding = ask(
      actor,
      async ({ state, note, opened }, held, closes) => {
        note("holding");
        await opened(held);
        return closes && (await state.server.close()).kind;
      },
      held,
      actor === b,
    );
    await journal.ask.reach(actor === a ? 1 : 2);
    const answer = get(uri);
    await engine.sleep(100);
    const stopping = actor === a && actor.stop();
    open(held);
    assertEquals(await holding, actor === b && "local");
    assertEquals(await answer, "200 served");
    await stopping;
    await assertRejects(() => fetch(uri));
  }
});

Deno.test("a handler that stops its own actor is still answered", async () => {
  await using engine = await startEngine();
  const { a, journal } = await cast(engine, { onStop: ({ note }) => note("stopped") });
  const uri = await serveIn(a, ({ ctx, note }) => async () => {
    ctx.stop();
    await ctx.sleep(30);
    note("answering");
    return new Response("bye");
  });
  assertEquals(await get(uri), "200 bye");
  assertEquals(await journal.ask.reach(2), ["answering", "stopped"]);
});

Deno.test("a stop ends server-sent events in order, and cancels their source", async () => {
  await using engine = await startEngine();
  const { a, journal } = await cast(engine);
  const uri = await serveIn(a, ({ note }) => () =>
    new Response(
      new ReadableStream({
        start: (events) => events.enqueue(new TextEncoder().encode("data: 1\n\n")),
        cancel: () => note("cancelled"),
      }),
      { headers: { "content-type": "text/event-stream" } },
    ));
  const response = await fetch(uri);
  await a.stop();
  assertEquals(await response.text(), "data: 1\n\n");
  assertEquals(await journal.ask.reach(1), ["cancelled"]);
  assertEquals(engine.logs.entries, []);
});

Deno.test("a stop waits for the events that answer a POST, whose client would not come back", async () => {
  await using engine = await startEngine();
  const { a } = await cast(engine);
  const uri = await serveIn(a, ({ ctx }) => (_) =>
    new Response(
      ReadableStream.from(async function* () {
        await ctx.sleep(1300);
        yield new TextEncoder().encode("data: last\n\n");
      }()),
      { headers: { "content-type": "text/event-stream" } },
    ));
  const response = await fetch(uri, { method: "POST" });
  await a.stop();
  assertEquals(await response.text(), "data: last\n\n");
});

Deno.test("requests that have begun finish although their actor fails", async () => {
  await using engine = await startEngine();
  const { b, journal } = await cast(engine);
  const actor = await engine.spawn(Puppet, { core: 0, supervise: {}, args: [setup(journal)] });
  const go = gate();
  const uri = await relayTo(actor, b, ({ note, opened }, go) => async (request) => {
    note("begun");
    if (request.url.endsWith("/slow")) await opened(go);
    return new Response(ReadableStream.from(async function* () {
      await opened(go);
      yield await request.bytes();
    }()));
  }, go);
  const answers = [get(`${uri}/slow`, { method: "POST", body: "slow" }), get(uri)];
  await journal.ask.reach(2);
  actor.tell.fail("crash");
  await untilRefused(uri);
  open(go);
  assertEquals(await Promise.all(answers), ["200 slow", "200 "]);
});

Deno.test("requests that outlast the stop are cut off so that their clients can tell", async () => {
  await using engine = await startEngine();
  const journal = await engine.spawn(Journal);
  const actor = await engine.spawn(Puppet, { args: [setup(journal)] });
  const uri = await serveIn(actor, ({ note, never }) => ({ url }) => {
    note("begun");
    if (url.endsWith("/stuck")) return never();
    const chunk = new Uint8Array(65_536);
    return new Response(new ReadableStream({ pull: (body) => body.enqueue(chunk) }));
  });
  const stuck = get(`${uri}/stuck`);
  const unread = await fetch(uri);
  await journal.ask.reach(2);
  await engine.stop({ timeout: 2000 });
  assertEquals(await stuck, "503 Service Unavailable");
  await assertRejects(() => unread.arrayBuffer());
  assert(engine.logs.entries.some(({ message }) => message.includes("Cut off the requests")));
});

Deno.test("requests that wait while their actor fails are refused at once", async () => {
  await using engine = await startEngine();
  const journal = await engine.spawn(Journal);
  const actor = await engine.spawn(Puppet, { supervise: {}, args: [setup(journal)] });
  const uri = await serveIn(actor, () => () => new Response("from a failed instance"));
  const held = gate();
  tell(actor, async ({ note, opened }, held) => {
    note("holding");
    await opened(held);
    throw new Error("crash");
  }, held);
  await journal.ask.reach(1);
  const answer = get(uri);
  await engine.sleep(100);
  open(held);
  assertEquals(await answer, "503 Service Unavailable");
  await actor.ask.echo(0);
  assert(!engine.logs.entries.some(({ message }) => message.includes("Cut off")));
});
