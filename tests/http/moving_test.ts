import {
  assert,
  assertEquals,
  assertInstanceOf,
  assertRejects,
  assertStringIncludes,
  assertThrows,
} from "@std/assert";
import { Buffer } from "node:buffer";
import { entities } from "@troupe/actors/entities";
import { simulate } from "@troupe/actors/testing";
import { delay, MIB } from "../io/helpers.ts";
import { startEngine } from "../support/engine.ts";
import { ask, cast, gate, Puppet } from "../support/puppet.ts";
import { Page } from "./actors.ts";
import { ANY, get, relayTo, serveIn } from "./helpers.ts";
import { RawPeer } from "./raw_peer.ts";

let engine: Awaited<ReturnType<typeof startEngine>>;
Deno.test.beforeAll(async () => void (engine = await startEngine()));
Deno.test.afterAll(() => engine.stop());

const URL = "https://example.test/a?b=c";
const headers = [["set-cookie", "a=1, b"], ["set-cookie", "c=2"], ["x-tag", "é"], ["x-tag", "2"]];
const form = new FormData();
form.set("name", "Ada");
const bodies = () => [
  null,
  "",
  "é😀",
  Uint8Array.of(0, 255),
  new Blob(["blob"]),
  form,
  new Blob(["stream"]).stream(),
];

Deno.test("a Request and a Response arrive whole, with any body, and are spent", async () => {
  const { b } = await cast(engine);
  const describe = async (message: Request | Response) => ({
    ...message instanceof Request
      ? { method: message.method, url: message.url, redirect: message.redirect }
      : { status: message.status, statusText: message.statusText },
    headers: [...message.headers],
    hasBody: message.body !== null,
    bytes: await message.bytes(),
  });
  const messages = [
    ...bodies().map((body) =>
      new Request(URL, { method: "PUT", headers, body, redirect: "manual" })
    ),
    ...bodies().map((body) => new Response(body, { status: 418, statusText: "Tea", headers })),
    ...bodies().map((body) => new Response(body)),
    Response.json({ a: 1 }),
    Response.redirect(URL, 307),
    Response.error(),
    new Response(null, { status: 204 }),
  ];
  for (const message of messages) {
    const expected = await describe(message.clone());
    const shared = { note: "kept apart" };
    const [copy, again, first, second] = await b.ask.echo([
      message,
      message,
      shared,
      shared,
    ]) as Request[];
    assert(copy === again && first === second && first !== copy);
    assertEquals(await describe(copy), expected);
    if (!expected.hasBody) continue;
    await assertRejects(() => message.text(), TypeError);
    assertThrows(() => b.tell.echo(message), TypeError, "has been read, or has been sent");
  }
  const once = Response.json([1]);
  assertEquals(await (await b.ask.echo(once) as Response).json(), [1]);
  assert(once.bodyUsed);
});

Deno.test("a send that is refused leaves a Request as it was", async () => {
  const { b } = await cast(engine);
  const request = new Request(URL, { method: "POST", body: "kept" });
  assertThrows(() => b.tell.echo([request, () => {}]), TypeError, "is a function");
  assertThrows(
    () => engine.broadcast(Puppet).echo(request),
    TypeError,
    "is a Request, which can move only once",
  );
  assertThrows(
    () => b.tell.echo(new Response(null, { status: 101 })),
    TypeError,
    "send the socket",
  );
  assertEquals(await request.text(), "kept");
});

Deno.test("requests and responses move in a simulation", async () => {
  await simulate({ seed: 1 }, async (engine) => {
    const actor = await engine.spawn(Puppet);
    const request = new Request(URL, { method: "POST", body: "hi" });
    const response = await ask(
      actor,
      async (_, request) => new Response(await request.text()),
      request,
    );
    assertEquals(await response.text(), "hi");
  });
});

Deno.test("through another core a small body keeps its length, and repeated headers survive", async () => {
  const { a, b } = await cast(engine);
  const uri = await relayTo(
    a,
    b,
    ({ ctx }) => async (request) =>
      new Response(
        `${ctx.core} ${request.headers.get("x-tag")} ${
          request.headers.get("cookie")
        } ${await request.text()}`,
        {
          headers: [["set-cookie", "a=1"], ["set-cookie", "b=2"]],
        },
      ),
  );
  using peer = await RawPeer.connect(uri);
  await peer.write(
    "POST / HTTP/1.1\r\nHost: a\r\nX-Tag: 1\r\nX-Tag: 2\r\nCookie: a=1\r\nCookie: b=2\r\nContent-Length: 2\r\n\r\nhi",
  );
  const head = (await peer.head()).toLowerCase();
  for (const line of ["set-cookie: a=1", "set-cookie: b=2", "content-length: 18"]) {
    assertStringIncludes(head, `${line}\r\n`);
  }
  assertEquals(String(await peer.take(18)), "1 1, 2 a=1; b=2 hi");

  const fetched = await b.ask.echo(await fetch(`${uri}/x`)) as Response;
  assertEquals([fetched.url, await fetched.text()], [`${uri}/x`, "1 null null "]);
  for (const start of ["TRACE / HTTP/1.1\r\nHost: a", "GET / HTTP/1.1\r\nHost: a:b"]) {
    using odd = await RawPeer.connect(uri);
    await odd.write(`${start}\r\n\r\n`);
    assertStringIncludes(await odd.head(), "500");
  }
  for (const method of ["get", "Head"]) {
    using odd = await RawPeer.connect(uri);
    await odd.write(`${method} / HTTP/1.1\r\nHost: a\r\nContent-Length: 2\r\n\r\nhi`);
    assertStringIncludes(await odd.head(), "200");
  }
  assertEquals(await get(uri), "200 1 null null ");
});

for (const via of ["itself", "a copy", "another hop"]) {
  Deno.test(`a client that hangs up aborts a moved request's signal, seen through ${via}`, async () => {
    const { a, b, journal } = await cast(engine);
    const uri = await relayTo(
      a,
      b,
      ({ note }, via, a) => async (request) => {
        if (via === "another hop") request = await a.ask.echo(request) as Request;
        const { signal } = via === "a copy" ? new Request(request) : request;
        note(signal.aborted);
        await new Promise((resolve) => signal.onabort = resolve);
        note(signal.reason.name);
        return new Response();
      },
      via,
      a,
    );
    const peer = await RawPeer.connect(uri);
    await peer.write("GET / HTTP/1.1\r\nHost: a\r\n\r\n");
    await journal.ask.reach(1);
    peer.conn.close();
    assertEquals(await journal.ask.reach(2), [false, "AbortError"]);
  });
}

Deno.test("a request's own signal follows it, with its reason", async () => {
  const { b } = await cast(engine);
  const controller = new AbortController();
  const make = () => new Request(URL, { signal: controller.signal });
  const { signal } = await b.ask.echo(make()) as Request;
  assertEquals(signal.aborted, false);
  controller.abort(new RangeError("enough"));
  await new Promise((resolve) => signal.onabort = resolve);
  assertInstanceOf(signal.reason, RangeError);
  assertEquals(await ask(b, (_, { signal }) => signal.reason.message, make()), "enough");
});

Deno.test("bodies are pulled between cores at their readers' pace", async () => {
  const { a, b, journal } = await cast(engine);
  const pulled = gate();
  const uri = await relayTo(a, b, ({ note, state }, pulled) => (request) => {
    if (request.method === "POST") {
      state.reader = request.body!.getReader();
      return state.reader.read().then(() => new Promise((resolve) => state.answer = resolve));
    }
    return new Response(
      new ReadableStream({
        pull: (body) => body.enqueue(new Uint8Array(65_536).fill(Atomics.add(pulled, 0, 1))),
        cancel: () => note("cancelled"),
      }),
    );
  }, pulled);
  const download = await RawPeer.connect(uri);
  await download.write("GET / HTTP/1.1\r\nHost: a\r\n\r\n");
  await download.head();
  const upload = await RawPeer.connect(uri);
  await upload.write(`POST / HTTP/1.1\r\nHost: a\r\nContent-Length: ${1024 * MIB}\r\n\r\n`);
  let pushed = 0;
  const pushing = (async () => {
    for (; pushed < 1024; pushed++) await upload.write(new Uint8Array(65_536));
  })().catch(() => {});
  for (let before = -1; before < pushed + pulled[0]; await delay(150)) before = pushed + pulled[0];
  assert(pulled[0] < 512 && pushed < 512, `${pulled[0]} chunks were pulled, and ${pushed} pushed`);
  download.conn.close();
  assertEquals(await journal.ask.reach(1), ["cancelled"]);
  upload.conn.close();
  await pushing;
  const broken = ask(b, async ({ state }) => {
    try {
      while (!(await state.reader.read()).done);
    } finally {
      state.answer(new Response());
    }
  });
  await assertRejects(() => broken);
});

Deno.test("a body that is read ahead arrives whole, from a reused buffer, and then its error", async () => {
  const { b } = await cast(engine);
  const response = await ask(b, () => {
    const buffer = new Uint8Array(1000);
    let count = 0;
    return new Response(
      new ReadableStream({
        pull: (body) =>
          count < 2000 ? body.enqueue(buffer.fill(count++)) : body.error(new RangeError("cut off")),
      }, { highWaterMark: 0 }),
    );
  });
  const chunks: Uint8Array[] = [];
  const reading = async () => {
    for await (const chunk of response.body!) chunks.push(chunk);
  };
  await assertRejects(reading, RangeError, "cut off");
  const sent = Array.from({ length: 2000 }, (_, index) => Buffer.alloc(1000, index));
  assert(Buffer.concat(chunks).equals(Buffer.concat(sent)));

  const wrong = await b.ask.echo(new Response(ReadableStream.from(["text" as never]))) as Response;
  await assertRejects(() => wrong.text(), TypeError, "must be Uint8Arrays");
});

Deno.test("a chunked upload does not pile up in the server while another core reads it", async () => {
  const { a, b } = await cast(engine);
  const read = gate();
  const uri = await relayTo(a, b, ({ ctx }, read) => async (request) => {
    for await (const chunk of request.body!) {
      Atomics.add(read, 0, chunk.length);
      await ctx.sleep(chunk.length / 131_072);
    }
    return new Response(null, { status: 204 });
  }, read);
  using client = await RawPeer.connect(uri);
  await client.write("POST / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n");
  const chunks = Buffer.from(`4000\r\n${"x".repeat(0x4000)}\r\n`.repeat(64));
  for (let sent = 1; sent <= 72; sent++) {
    await client.write(chunks);
    // The system's buffers may take 36 MiB of it.
    assert(sent - read[0] / MIB < 44, `${sent} MiB were sent, and ${read[0]} bytes read`);
  }
  await client.write("0\r\n\r\n");
  assertStringIncludes(await client.head(), " 204 ");
  assertEquals(read[0], 72 * MIB);
});

Deno.test("an entity answers requests, and cannot store one", async () => {
  const page = (await entities(engine, Page, { name: "pages" })).get("home");
  const send = (method: string, body?: string) =>
    page.ask.fetch(new Request(ANY, { method, body }));
  assertEquals((await send("PUT", "text")).status, 204);
  await assertRejects(() => send("POST", "whole"), TypeError, "is a Request");
  await assertRejects(() => send("PATCH"), TypeError, "is a Response");
  assertEquals(await (await send("GET")).text(), "text");
});

Deno.test("an entity is not idle until the body of its response has been read", async () => {
  const pages = await entities(engine, Page, { name: "idle", idleTimeout: 20 });
  assertEquals(await (await pages.get("slow").ask.slowly(400)).text(), "slow");
  await engine.logs.find(({ message }) => message.includes("slow stopped"));
});

Deno.test("server-sent events from another core arrive one by one", async () => {
  const { a, b } = await cast(engine);
  const uri = await relayTo(
    a,
    b,
    ({ state }) => () =>
      new Response(new ReadableStream({ start: (events) => void (state.events = events) }), {
        headers: { "content-type": "text/event-stream" },
      }),
  );
  const events = (await fetch(uri)).body!.pipeThrough(new TextDecoderStream()).getReader();
  for (const event of ["data: 1\n\n", "data: 2\n\n"]) {
    await ask(
      b,
      ({ state }, event) => state.events.enqueue(new TextEncoder().encode(event)),
      event,
    );
    assertEquals((await events.read()).value, event);
  }
  await events.cancel();
});

Deno.test("a request's body that nobody reads is released, and one that is being read is not", async () => {
  const { a, b, journal } = await cast(engine);
  const uri = await relayTo(a, b, ({ state, note }) => (request) => {
    if (request.method === "POST") state.kept = request;
    else request.text().then(note);
    return new Response("early");
  });
  using read = await RawPeer.connect(uri);
  await read.write("PUT / HTTP/1.1\r\nHost: a\r\nContent-Length: 4\r\n\r\nla");
  await read.head();
  using unread = await RawPeer.connect(uri);
  await unread.write(`POST / HTTP/1.1\r\nHost: a\r\nContent-Length: ${32 * MIB}\r\n\r\n`);
  await unread.head();
  // It could not end, one way or the other, while the body was held.
  await unread.write(new Uint8Array(32 * MIB)).catch(() => {});
  await assertRejects(() => ask(b, ({ state }) => state.kept.text()), Error, "released");
  await read.write("te");
  assertEquals(await journal.ask.reach(1), ["late"]);
});

Deno.test("a response's body that nobody will read is cancelled", async () => {
  const { a, b, journal } = await cast(engine);
  const uri = await relayTo(a, b, ({ note }) => async ({ method, signal }) => {
    if (method === "GET") await new Promise((resolve) => note((signal.onabort = resolve, "begun")));
    return new Response(new ReadableStream({ cancel: () => note(`${method} cancelled`) }));
  });
  assertEquals(await get(uri, { method: "HEAD" }), "200 ");
  await journal.ask.reach(1);
  const peer = await RawPeer.connect(uri);
  await peer.write("GET / HTTP/1.1\r\nHost: a\r\n\r\n");
  await journal.ask.reach(2);
  peer.conn.close();
  assertEquals(await journal.ask.reach(3), ["HEAD cancelled", "begun", "GET cancelled"]);

  await b.stop();
  const cancelled = Promise.withResolvers();
  b.tell.echo(new Response(new ReadableStream({ cancel: cancelled.resolve })));
  await cancelled.promise;
  assertEquals(await get(await serveIn(a, () => () => new Response("on"))), "200 on");
});
