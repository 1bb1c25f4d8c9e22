// A ring waits a moment for an async handler, rather than queue the messages behind it.

import { assert, assertEquals } from "@std/assert";
import { Actor, drained, type Ref } from "@troupe/actors";
import { startEngine } from "../support/engine.ts";
import { ask, assertRefused, gate, open, Puppet, tell } from "../support/puppet.ts";
import { range } from "../support/values.ts";

const MANNERS = ["at once", "microtasks", "sleep", "later", "throw", "sync", "global timer"];

export class Clerk extends Actor {
  static module = import.meta.url;
  #log: number[] = [];
  #inside = false;
  #overlaps = 0;
  #meals = 0;

  async work(n: number, manner: string, _load?: unknown) {
    if (this.#inside) this.#overlaps++;
    this.#inside = true;
    if (manner !== "at once") { for (let left = n % 5; left > 0; left--) await undefined; }
    if (manner === "sleep") await this.ctx.sleep(0);
    if (manner === "global timer") await new Promise((resolve) => setTimeout(resolve));
    this.#inside = false;
    this.#log.push(n);
    if (manner === "later") await this.ctx.later(this.ctx.sleep(1));
    if (manner === "throw") throw new RangeError(`${n}`);
    return n;
  }
  workNow(n: number) {
    if (this.#inside) this.#overlaps++;
    this.#log.push(n);
    return n;
  }
  async quit() {
    await undefined;
    this.ctx.stop();
  }
  async feedItself() {
    await undefined;
    for (const _ of range(this.#meals++ === 0 ? 8 : 1)) {
      (this.ctx.self as Ref<Clerk>).tell.feedItself();
    }
  }
  report() {
    return { log: this.#log, overlaps: this.#overlaps };
  }
}

Deno.test("mail behind an async handler", async (t) => {
  await using engine = await startEngine();
  const senders = [
    await engine.spawn(Puppet, { core: 0 }),
    await engine.spawn(Puppet, { core: 1 }),
  ];

  await t.step("keeps its order and never overlaps, however the handlers end", async () => {
    const clerks = await Promise.all(range(2).map(() => engine.spawn(Clerk, { core: 0 })));
    const outcomes = await Promise.all(
      senders.map((sender, index) =>
        ask(
          sender,
          (_, clerks, manners, base) =>
            Promise.all(Array.from({ length: 1000 }, (_, step) => {
              const n = base + step;
              const manner =
                manners[step % 50 < 40 ? step % 2 : (step + (step >> 6)) % manners.length];
              // An attachment cannot be left in the ring, and a cycle is read with a table.
              const cycle: unknown[] = [];
              const load = step % 97 === 0
                ? new Uint8Array(40_000)
                : step % 13 || cycle.push(cycle) && cycle;
              const { ask } = clerks[step >> 3 & 1];
              const answer = manner === "sync" ? ask.workNow(n) : ask.work(n, manner, load);
              return answer.catch((error) => Number(error.message));
            })),
          clerks,
          MANNERS,
          index * 1000,
        )
      ),
    );
    assertEquals(outcomes.flat(), range(2000));
    for (const [index, clerk] of clerks.entries()) {
      const { log, overlaps } = await clerk.ask.report();
      const expected = range(1000).filter((step) => (step >> 3 & 1) === index);
      assertEquals(overlaps, 0);
      assertEquals(log.filter((n) => n < 1000), expected);
      assertEquals(log.filter((n) => n >= 1000).map((n) => n - 1000), expected);
    }
  });

  await t.step("stays out of the mailbox if each handler ends at once", async () => {
    const clerk = await engine.spawn(Clerk, { core: 0, mailboxLimit: 200 });
    await ask(senders[0], (_, clerk) => {
      for (let n = 0; n < 5000; n++) clerk.tell.work(n, "at once");
    }, clerk);
    await ask(senders[0], (_, clerk) => clerk.ready(), clerk);
    assertEquals((await clerk.ask.report()).log, range(5000));
  });

  await t.step("keeps its attachments", async () => {
    const clerk = await engine.spawn(Clerk, { core: 0 });
    await ask(senders[0], async (_, clerk) => {
      for (let n = 0; n < 100; n += 2) {
        clerk.tell.work(n, "at once");
        await clerk.ask.work(n + 1, "at once", new SharedArrayBuffer(4));
      }
    }, clerk);
    assertEquals((await clerk.ask.report()).log, range(100));
  });

  await t.step("goes to the next instance when a told handler rejects", async () => {
    const clerk = await engine.spawn(Clerk, { core: 0, supervise: {} });
    for (const n of range(300)) clerk.tell.work(n, n === 200 ? "throw" : "microtasks");
    assertEquals((await clerk.ask.report()).log, range(300).slice(201));
  });

  await t.step("becomes dead letters when the handler stops its actor", async () => {
    const clerk = await engine.spawn(Clerk, { core: 0 });
    for (const n of range(200)) clerk.tell.work(n, "at once");
    clerk.tell.quit();
    for (const n of range(50)) clerk.tell.work(n, "at once");
    await assertRefused(clerk.ask.report(), "stopped");
    const letters = await engine.deadLetters.reach(51);
    assertEquals(letters.slice(0, 50).map(({ args }) => args[0]), range(50));
  });

  await t.step("does not hold up others' mail when the handler waits for that", async () => {
    const [waiter, other] = [await engine.spawn(Puppet, { core: 0 }), senders[0]];
    const go = gate();
    waiter.tell.hold(go);
    const behind = waiter.ask.echo("behind");
    assertEquals(await other.ask.echo("past"), "past");
    open(go);
    assertEquals(await behind, "behind");
  });

  await t.step("starves no timer and no other ring, though it never ends", async () => {
    const clerk = await engine.spawn(Clerk, { core: 0 });
    clerk.tell.feedItself();
    await ask(senders[0], async ({ ctx }) => {
      await ctx.sleep(2);
      await new Promise((resolve) => setTimeout(resolve, 2));
    });
    assertEquals(await ask(senders[1], (_, peer) => peer.ask.echo(1), senders[0]), 1);
    await clerk.stop();
  });
});

Deno.test("drained waits for the caller's mail and its handlers, or rejects", async () => {
  await using engine = await startEngine();
  const puppet = await engine.spawn(Puppet, { core: 1 });
  await drained(puppet);
  const go = gate();
  const done = gate();
  puppet.tell.hold(go);
  tell(puppet, async ({ ctx }, done) => {
    await ctx.sleep(1);
    Atomics.store(done, 0, 1);
  }, done);
  const waiting = drained(puppet).then(() => Atomics.load(done, 0));
  await puppet.ready();
  open(go);
  assertEquals(await waiting, 1);

  // With no mail behind it, only the handler itself is left to wait for.
  const last = gate();
  let early = true;
  puppet.tell.hold(last);
  const held = drained(puppet).then(() => early);
  await puppet.ready();
  await puppet.with({ timeout: 1 }).ask.echo(0).catch(() => {});
  early = false;
  open(last);
  assertEquals(await held, false);

  // Code behind later holds no mailbox.
  tell(puppet, ({ ctx, never }) => ctx.later(never()));
  await drained(puppet);

  tell(puppet, async ({ ctx }) => void (await 0, ctx.stop()));
  await assertRefused(drained(puppet), "stopped");
  await assertRefused(drained(puppet), "stopped");
  const error = await drained({} as Ref).catch((error) => error);
  assert(error instanceof TypeError && error.message.includes("a Ref"), error);
});
