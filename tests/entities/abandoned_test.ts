// Which streams keep an instance: those that may yet be read.

import { assertEquals } from "@std/assert";
import { Actor } from "@troupe/actors";
import { entities, Entity } from "@troupe/actors/entities";
import { runDeno } from "../support/process.ts";
import { range } from "../support/values.ts";
import { test } from "./hands.ts";

const MINUTE = 60_000;

class Helper extends Actor {
  kept: unknown;
  async sniff(body: ReadableStream) {
    await (this.kept = body.getReader()).read();
  }
}

class Reader extends Entity<number> {
  kept: unknown;
  async sniff(request: Request) {
    await (this.kept = request.body!.getReader()).read();
  }
  keep(request: Request) {
    this.kept = request;
  }
  async delegate(request: Request) {
    await (await this.ctx.spawn(Helper)).ask.sniff(request.body!);
  }
  /** Reads on after its answer, as work that the engine is not told of. */
  sip(chunks: ReadableStream, pause: number) {
    void (async () => {
      for await (const _ of chunks) {
        await this.entity.save((this.entity.state ?? 0) + 1);
        await this.ctx.sleep(pause);
      }
    })();
  }
  brief() {
    return new Response(ReadableStream.from(["a", "b"]).pipeThrough(new TextEncoderStream()));
  }
}

const upload = (cancel: () => void) =>
  new Request("http://localhost/", {
    method: "POST",
    body: new ReadableStream({ pull: (body) => body.enqueue(new Uint8Array(1e5)), cancel }),
  });

test("a stream that an entity has ceased to read does not keep it", {}, async ({ engine }) => {
  const readers = await entities(engine, Reader, { name: "readers", idleTimeout: 100 });
  let cancelled = 0;
  for (const way of ["sniff", "keep", "delegate"] as const) {
    await readers.get(way).ask[way](upload(() => cancelled++));
  }
  await engine.sleep(4000);
  assertEquals([(await readers.stats()).active, cancelled], [3, 0]);
  await engine.sleep(2000);
  assertEquals([(await readers.stats()).active, cancelled], [0, 3]);
});

test("an entity that reads slowly, or waits for a quiet source, stays", {}, async ({ engine }) => {
  const cases = [[100, 4000, 0], [MINUTE, 55_000, 0], [1000, 0, 5 * MINUTE]];
  for (const [idleTimeout, pause, silence] of cases) {
    const readers = await entities(engine, Reader, { name: `${pause}`, idleTimeout });
    const chunks = ReadableStream.from((async function* () {
      for (const n of range(5)) yield await engine.sleep(silence).then(() => n);
    })());
    await readers.get("a").ask.sip(chunks, pause);
    await engine.sleep(6 * (pause + silence) + 2 * MINUTE);
    assertEquals([await readers.peek("a"), (await readers.stats()).active], [5, 0]);
  }
});

test("a body whose source has ended needs no instance to be read", {}, async ({ engine }) => {
  const readers = await entities(engine, Reader, { name: "readers", idleTimeout: 100 });
  const chunks = (await readers.get("a").ask.brief()).body![Symbol.asyncIterator]();
  const first = await chunks.next();
  await engine.sleep(1000);
  assertEquals((await readers.stats()).active, 0);
  assertEquals(await new Blob([first.value!, ...await Array.fromAsync(chunks)]).text(), "ab");
});

Deno.test("a reader that is dropped lets its entity stop, and one that is held does not", async () => {
  const program = "tests/entities/abandoned_streams.ts";
  const { stdout, stderr } = await runDeno(["run", "-R", "--v8-flags=--expose-gc", program]);
  assertEquals(stdout, "endless,quiet,response,stream,unbegun,unread\n200 false news\n", stderr);
});
