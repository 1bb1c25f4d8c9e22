import { assert, assertEquals, assertRejects } from "@std/assert";
import { simulate } from "@troupe/actors/testing";
import { engineInternals } from "../../core/engine.ts";
import { startEngine } from "../support/engine.ts";
import { assertRefused, blockUntil, gate, Puppet, tell } from "../support/puppet.ts";
import { range } from "../support/values.ts";

Deno.test("a core counts the log records that a blocked main thread has no room for", async () => {
  await using engine = await startEngine({ cores: 1, spillLimit: 1 << 20 });
  const puppet = await engine.spawn(Puppet);
  // In the ring, as attachments, and too long for the ring.
  for (const [count, size] of [[2000, 5000], [200, 50_000], [20, 500_000]]) {
    const done = gate();
    tell(
      puppet,
      ({ ctx }, done, count, size) => {
        const detail = size === 50_000 ? new Uint8Array(size) : "x".repeat(size);
        for (let n = 0; n < count; n++) ctx.log.info("record", n, detail);
        Atomics.store(done, 0, 1);
        Atomics.notify(done, 0);
      },
      done,
      count,
      size,
    );
    blockUntil(done);
    await puppet.ask.echo(0);
    tell(puppet, ({ ctx }) => ctx.log.info("last"));
    await engine.logs.find(({ message }) => message.endsWith("last"));
    const records = engine.logs.entries.splice(0);
    const kept = records.filter(({ message }) => message.endsWith("record"));
    const dropped = records.map(({ message }) => Number(/dropped: (\d+)/.exec(message)?.[1] ?? 0));
    assertEquals(kept.map(({ details }) => details[0]), range(kept.length));
    assertEquals(dropped.reduce((sum, each) => sum + each) + kept.length, count);
    assert(kept.length * size < 3 << 20, `${kept.length} of ${count} were kept`);
  }
});

Deno.test("a request that is given up on is forgotten, and its late answer harms none", () =>
  simulate({ seed: 1 }, async (engine) => {
    const { table } = engineInternals.directorOf(engine).thread.requests;
    const puppet = await engine.spawn(Puppet, { mailboxLimit: 200 });
    tell(puppet, ({ ctx }) => ctx.sleep(60_000));
    const controller = new AbortController();
    const impatient = puppet.with({ timeout: 5 });
    const aborted = puppet.with({ signal: controller.signal });
    const refusals = range(50).flatMap((n) => [
      assertRefused(impatient.ask.echo(n), "timeout"),
      assertRefused(puppet.ask.echo(n), "timeout"),
      assertRejects(() => aborted.ask.echo(n)),
    ]);
    refusals.push(assertRefused(impatient.ready(), "timeout"));
    controller.abort();
    await Promise.all(refusals);
    assertEquals(table.all(), []);
    const patient = puppet.with({ timeout: Infinity });
    const texts = range(40).map(String);
    assertEquals(await Promise.all(texts.map((text) => patient.ask.echo(text))), texts);
  }));
