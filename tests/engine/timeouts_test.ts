import { assert, assertEquals } from "@std/assert";
import { simulate } from "@troupe/actors/testing";
import { assertRefused, Puppet, tell } from "../support/puppet.ts";
import { range } from "../support/values.ts";

Deno.test("each ask times out at its own time, among others that are answered", () =>
  simulate({ seed: 1 }, async (engine) => {
    const [stuck, quick] = [await engine.spawn(Puppet), await engine.spawn(Puppet)];
    tell(stuck, ({ ctx }) => ctx.sleep(100_000));
    const waits = [];
    for (const n of range(200)) {
      const timeout = [7, 40_000, 120, undefined, 3000][n % 5];
      const start = engine.now();
      const refusal = assertRefused(stuck.with({ timeout }).ask.echo(n), "timeout");
      waits.push(refusal.then(() => ({ timeout, took: engine.now() - start })));
      // These take the table round several times, and each may own the shared alarm.
      for (const _ of range(5)) await quick.with({ timeout: 1 + n % 9 }).ask.echo(n);
      await engine.sleep(n % 30);
    }
    for (const { timeout, took } of await Promise.all(waits)) {
      // A time-out first lets unread mail in, and the default starts once an ask is found slow.
      const late = Math.round(took) - (timeout ?? 30_000);
      assert(late >= 0 && late <= (timeout === undefined ? 100 : 10), `${took} ms for ${timeout}`);
    }
  }));

Deno.test("a rejection is not overtaken by a later answer", () =>
  simulate({ seed: 1 }, async (engine) => {
    const puppet = await engine.spawn(Puppet);
    const controller = new AbortController();
    const aborted = puppet.with({ signal: controller.signal }).ask.echo("answered");
    controller.abort("aborted");
    const first = await Promise.race([aborted, Promise.resolve("later")]).catch((reason) => reason);
    assertEquals(first, "aborted");
  }));
