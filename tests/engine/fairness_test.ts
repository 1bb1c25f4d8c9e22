// The scheduler holds some work back to go faster. None of it may be held for good.

import { assert, assertEquals } from "@std/assert";
import { Actor, type Ref } from "@troupe/actors";
import { SpawnBacklog } from "../../core/send/spawn_backlog.ts";
import { Clock } from "../../core/util/clock.ts";
import { startEngine } from "../support/engine.ts";
import { ask, gate, open, Puppet } from "../support/puppet.ts";
import { range } from "../support/values.ts";

export class Branch extends Actor<Branch> {
  static module = import.meta.url;

  async leaves(depth: number): Promise<number> {
    let leaves = 1;
    if (depth > 0) {
      const children = await Promise.all(range(2).map(() => this.ctx.spawn(Branch, { core: 0 })));
      const [left, right] = await Promise.all(children.map((each) => each.ask.leaves(depth - 1)));
      leaves = left + right;
    }
    this.ctx.stop();
    return leaves;
  }
  /** Spawns for as long as the core lives, and so is always the latest parent. */
  async breed() {
    const children = await Promise.all(range(200).map(() => this.ctx.spawn(Branch, { core: 0 })));
    for (const child of children) child.tell.leaves(0);
    this.ctx.self.tell.breed();
  }
  spin() {
    this.ctx.self.tell.spin();
  }
}

Deno.test("among many spawns the latest parent hears first, and none waits past 250 ms", () => {
  let now = 0;
  const clock = new Clock(() => now, () => {});
  const backlog = new SpawnBacklog(clock);
  const heard: unknown[] = [];
  const answer = (holder: string, child: string) =>
    backlog.answer({ holder } as never, () => heard.push(child));

  backlog.underWay = 1;
  answer("a", "alone");
  assertEquals(heard.splice(0), ["alone"]);

  backlog.underWay = 1000;
  for (const child of ["a1", "b1", "c1", "c2"]) answer(child[0], child);
  assertEquals(heard, []);
  backlog.releaseLatest();
  assertEquals(heard.splice(0), ["c1", "c2"]);
  for (now of [125, 250]) clock.ringDue(now);
  assertEquals([heard, backlog.isEmpty, backlog.underWay], [["a1", "b1"], true, 996]);

  const many = range(300).map((number) => `d${number}`);
  heard.length = 0;
  for (const child of many.slice(0, 200)) answer("d", child);
  backlog.releaseLatest();
  assertEquals(heard, many.slice(0, 128));
  for (const child of many.slice(200)) answer("d", child);
  while (!backlog.isEmpty) backlog.releaseLatest();
  assertEquals(heard, many);
});

Deno.test("every parent hears of its children on a core that never rests", async () => {
  await using engine = await startEngine({ cores: 1 });
  const [spinner, breeder, root] = await Promise.all(range(3).map(() => engine.spawn(Branch)));
  spinner.tell.spin();
  breeder.tell.breed();
  assertEquals(await root.ask.leaves(8), 2 ** 8);
  await Promise.all([spinner.stop(), breeder.stop()]);
});

Deno.test("a paced producer that never waits leaves room for its core's other work", async () => {
  await using engine = await startEngine();
  const [producer, neighbour, sink] = await Promise.all(
    [0, 0, 1].map((core) => engine.spawn(Puppet, { core })),
  );
  const [flowing, enough] = [gate(), gate()];
  const sent = ask(
    producer,
    async (_, sink: Ref<Puppet>, flowing, enough) => {
      let count = 0;
      while (Atomics.load(enough, 0) === 0) {
        await sink.ready();
        sink.tell.echo(count);
        if (++count === 10_000) Atomics.store(flowing, 0, 1);
      }
      return count;
    },
    sink,
    flowing,
    enough,
  );
  await ask(neighbour, async ({ ctx }, flowing) => {
    while (Atomics.load(flowing, 0) === 0) await ctx.sleep(1);
  }, flowing);
  assertEquals(await neighbour.ask.echo("heard"), "heard");
  open(enough);
  assert(await sent >= 10_000);
});

Deno.test("the first mail of a handler leaves its core while it still computes", async () => {
  await using engine = await startEngine();
  const sender = await engine.spawn(Puppet, { core: 0 });
  const receiver = await engine.spawn(Puppet, { core: 1 });
  const outcome = await ask(
    sender,
    (_, receiver: Ref<Puppet>, heard) => {
      receiver.tell.run(
        "(_, heard) => { Atomics.store(heard, 0, 1); Atomics.notify(heard, 0) }",
        heard,
      );
      return Atomics.wait(heard, 0, 0, 20_000);
    },
    receiver,
    gate(),
  );
  assert(outcome !== "timed-out");
});
