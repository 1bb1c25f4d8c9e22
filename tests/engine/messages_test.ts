import {
  assert,
  assertEquals,
  assertInstanceOf,
  assertMatch,
  assertNotEquals,
  assertRejects,
  assertStrictEquals,
  assertStringIncludes,
  assertThrows,
} from "@std/assert";
import { type Ref, transfer } from "@troupe/actors";
import { getEventListeners } from "node:events";
import { startEngine } from "../support/engine.ts";
import {
  ask,
  assertRefused,
  blockUntil,
  cast,
  gate,
  open,
  Puppet,
  ReentrantPuppet,
  setup,
  tell,
} from "../support/puppet.ts";
import { Animal, Cat, Counter, Dog, Sequence } from "./actors.ts";

type Untyped = Ref<Record<string, (...args: unknown[]) => unknown>>;

Deno.test("a public method or arrow-function field is a message", async () => {
  await using engine = await startEngine();
  const counter = await engine.spawn(Counter, { args: [10], core: 1 });
  const { add } = counter.tell;
  add(5);
  assertEquals([await counter.ask.total(), await counter.ask.double(4), counter.core], [15, 8, 1]);
  for (const count of [0, 3, 254, 255, 5000]) {
    assertEquals(await counter.ask.count(...new Array(count).fill(0.5)), count);
  }
});

Deno.test("hooks, then and toJSON are never messages, and an unknown name harms nobody", async () => {
  await using engine = await startEngine();
  const counter = await engine.spawn(Counter, { args: [1] }) as unknown as Untyped;
  for (const name of ["then", "toJSON", "onStart", "onStop", "onTick", "onTerminated", "ctx"]) {
    assertStrictEquals(counter.ask[name], undefined);
  }
  await assertRejects(() => counter.ask.missing() as Promise<unknown>, TypeError, "no such method");
  counter.tell.absent(7);
  const [, letter] = await engine.deadLetters.reach(2);
  assertEquals([letter.method, letter.args, letter.reason], ["absent", [7], "no-such-method"]);
  assertEquals(await counter.ask.total(), 1);
});

Deno.test("messages still arrive when there are more method names than the table holds", async () => {
  await using engine = await startEngine();
  const { a } = await cast(engine);
  const counter = await engine.spawn(Counter, { args: [1], core: 1 });
  await ask(a, (_, counter: Untyped) => {
    for (let name = 0; name < 4200; name++) void counter.tell[`name${name}`];
  }, counter as unknown as Untyped);
  const total = await ask(a, (_, counter) => (counter.tell.add(2), counter.ask.total()), counter);
  assertEquals(total, 3);
});

Deno.test("a 64 MiB message keeps its place among small ones", async () => {
  await using engine = await startEngine();
  const { a } = await cast(engine);
  for (const core of [0, 1]) {
    const sequence = await engine.spawn(Sequence, { core });
    const report = await ask(a, (_, sequence) => {
      const payloads = [
        new Uint8Array(64 * 2 ** 20),
        "x".repeat(2 ** 21),
        new Uint8Array(new SharedArrayBuffer(5)),
        new Array(300_000).fill(1),
      ];
      for (let index = 0; index < 100_000; index++) {
        sequence.tell.take(index, index % 25_000 === 1 ? payloads.pop() : undefined);
      }
      return sequence.ask.report();
    }, sequence);
    const bytes = 64 * 2 ** 20 + 2 ** 21 + 5 + 300_000;
    assertEquals(report, { counts: [100_000], outOfOrder: 0, bytes });
  }
});

Deno.test("each of several senders is heard in order, by a sync or an async handler", async () => {
  await using engine = await startEngine();
  const { a, b } = await cast(engine);
  for (const method of ["take", "takeSlowly"] as const) {
    const sequence = await engine.spawn(Sequence);
    await Promise.all([a, b].map((puppet) =>
      ask(
        puppet,
        (_, sequence, method) => {
          for (let index = 0; index < 20_000; index++) sequence.tell[method](index);
          return sequence.ask.report();
        },
        sequence,
        method,
      )
    ));
    assertEquals(await sequence.ask.report(), {
      counts: [20_000, 20_000],
      outOfOrder: 0,
      bytes: 0,
    });
  }
});

Deno.test("delivered bytes change neither when the ring wraps nor when the sender reuses them", async () => {
  await using engine = await startEngine();
  const { a, b, journal } = await cast(engine);
  for (const [index, puppet] of [a, b].entries()) {
    tell(puppet, ({ note }) => {
      const reused = new Uint8Array(5000);
      for (let round = 0; round < 1000; round++) note(reused.fill(round));
    });
    await journal.ask.reach((index + 1) * 1000);
  }
  const kept = await journal.ask.reach(2000) as Uint8Array[];
  assert(kept.every((bytes, index) => bytes.every((byte) => byte === index % 1000 % 256)));
});

Deno.test("an error keeps its name, stack, cause and own fields across cores", async () => {
  await using engine = await startEngine();
  const { b } = await cast(engine);
  const error = await assertRejects(() =>
    ask(b, function throwsQuota() {
      class QuotaError extends RangeError {
        override name = "QuotaError";
        used = 12;
        request = { retry() {}, path: "/a" };
      }
      throw new QuotaError("over quota", { cause: new TypeError("the root") });
    })
  );
  assertInstanceOf(error, RangeError);
  assertEquals({ ...error } as unknown, {
    name: "QuotaError",
    used: 12,
    request: { retry: "[Function: retry]", path: "/a" },
  });
  assertStringIncludes(error.stack!, "throwsQuota");
  assertEquals(String(error.cause), "TypeError: the root");
  assertEquals(await b.ask.echo("alive"), "alive");
});

Deno.test("a value that cannot be sent fails that one call, with its path", async () => {
  await using engine = await startEngine();
  const { b } = await cast(engine);
  const bad = { list: [() => {}] };
  assertThrows(
    () => b.tell.echo(bad),
    TypeError,
    'Cannot send "echo": args[0].list[0] is a function',
  );
  await assertRejects(() => b.ask.echo(b.with({})), TypeError, "send the Ref itself");
  await assertRejects(
    () => engine.spawn(Puppet, { args: [{ state: bad }] }),
    TypeError,
    'Cannot spawn "Puppet": args[0].state.list[0] is a function',
  );
  const sneaky = {
    get value() {
      return b.tell.echo(1);
    },
  };
  for (const core of [0, 1]) {
    const first = await engine.spawn(Puppet, { core });
    assertThrows(() => first.tell.echo(sneaky), TypeError, "from a getter");
  }
  const [before, failed, after] = [
    b.ask.echo(1),
    ask(b, () => ({ map: new WeakMap() })),
    b.ask.echo(2),
  ];
  await assertRejects(() => failed, TypeError, "result.map is an instance of WeakMap");
  assertEquals([await before, await after], [1, 2]);
});

Deno.test("a holder has one Ref per actor, however many come and go", async () => {
  await using engine = await startEngine();
  const { a, b } = await cast(engine);
  assertStrictEquals(
    (await b.ask.echo(new Map([[1, { a }]])) as Map<number, { a: Ref }>).get(1)!.a,
    a,
  );
  const ids = await ask(a, async ({ ctx, Puppet }, b) => {
    const first = await ctx.spawn(Puppet);
    const ids = new Set<string>();
    for (let round = 0; round < 20; round++) {
      const children = await Promise.all(Array.from({ length: 1000 }, () => ctx.spawn(Puppet)));
      await Promise.all(children.map((child) => (ids.add(child.id), child.stop())));
    }
    const [self, again] = await b.ask.echo([ctx.self, first]) as Ref[];
    return self === ctx.self && again === first && ids.size;
  }, b);
  assertEquals(ids, 20_000);
});

Deno.test("spawn gives the same Ref as a message in which the child came first", async () => {
  await using engine = await startEngine();
  const { a } = await cast(engine, {}, ReentrantPuppet);
  const introduce = setup(undefined, {
    onStart: ({ ctx, state }) =>
      state.parent.ask.run("({ state }, ref) => state.seen.push(ref)", ctx.self),
  }, { parent: a });
  const same = await ask(a, async ({ ctx, state, Puppet }, introduce) => {
    state.seen = [];
    const children = [await ctx.spawn(Puppet)];
    for (const core of [0, 1]) children.push(await ctx.spawn(Puppet, { core, args: [introduce] }));
    const again = [await ctx.self.ask.echo(children[0]), ...state.seen];
    return children.map((child, index) => child === again[index]);
  }, introduce);
  assertEquals(same, [true, true, true]);
});

Deno.test("a Ref of a stopped actor never reaches the next in its place, nor another engine", async () => {
  await using engine = await startEngine();
  await using other = await startEngine({ cores: 1 });
  const old = await engine.spawn(Counter, { args: [1], core: 0 });
  await old.stop();
  const next = await engine.spawn(Counter, { args: [2], core: 0 });
  assertNotEquals(next.id, old.id);
  await assertRefused(old.ask.total(), "stopped");
  const stranger = await other.spawn(Puppet);
  assertThrows(() => stranger.tell.echo(next), TypeError, "is a Ref of another engine");
});

Deno.test("an ask ends by its time-out or its signal, and only after a time-out does it still run", async () => {
  await using engine = await startEngine();
  const { b, journal } = await cast(engine);
  const held = gate();
  b.tell.hold(held);
  const error = await assertRefused(b.with({ timeout: 20 }).ask.note("late"), "timeout");
  assertMatch(error.message, /"note" .* within 20 ms/);
  const controller = new AbortController();
  const aborted = b.with({ signal: controller.signal }).ask.note("aborted");
  controller.abort(new URIError("enough"));
  await assertRejects(() => aborted, URIError, "enough");
  await assertRejects(() => b.with({ signal: controller.signal }).ask.note("unsent"), URIError);
  assertThrows(() => b.with({ timeout: -1 }), RangeError, "timeout is -1");
  open(held);
  await b.ask.note("last");
  assertEquals(await journal.ask.reach(2), ["late", "last"]);
});

Deno.test("asks with one time-out fail in the order that they were made", async () => {
  await using engine = await startEngine();
  const { b } = await cast(engine);
  const held = gate();
  b.tell.hold(held);
  const { ask } = b.with({ timeout: 5 });
  const failed: number[] = [];
  const numbers = Array.from({ length: 300 }, (_, index) => index);
  await Promise.all(numbers.map(async (number) => {
    const answer = ask.echo(number);
    if (number % 3 === 1) answer.catch(() => {});
    try {
      await answer;
    } catch {
      failed.push(number);
    }
  }));
  open(held);
  assertEquals(failed, numbers);
});

Deno.test("forward hands on the sender and the pending reply", async () => {
  await using engine = await startEngine();
  const { a, b } = await cast(engine);
  const last = await engine.spawn(Puppet);
  const seen = await ask(
    a,
    async ({ ctx }, b, last) => {
      const tellSender = "({ ctx }) => ctx.sender";
      const now = "({ ctx }, last, script) => ctx.forward(last).run(script)";
      const late =
        "async ({ ctx }, last, script) => { await ctx.sleep(1); ctx.forward(last).run(script) }";
      const senders = [
        await b.ask.run(now, last, tellSender),
        await b.ask.run(late, last, tellSender),
      ];
      return senders.map((sender) => sender === ctx.self);
    },
    b,
    last,
  );
  assertEquals(seen, [true, true]);
  await last.stop();
  await assertRefused(ask(b, ({ ctx }, last) => ctx.forward(last).echo(1), last), "stopped");
});

Deno.test("a broadcast reaches each matching actor once, with a copy of its own", async () => {
  await using engine = await startEngine();
  const animals = await Promise.all(
    [[Cat, 0], [Cat, 1], [Dog, 0], [Dog, 1]].map(([Class, core]) =>
      engine.spawn(Class as typeof Cat, { core: core as number })
    ),
  );
  await engine.spawn(Counter, { args: [0] });
  await (await engine.spawn(Cat)).stop();
  const heard = () => Promise.all(animals.map((animal) => animal.ask.heard()));
  engine.broadcast(Animal).hear([]);
  engine.broadcast(Cat).hear(["cats"]);
  engine.broadcast(Dog, { core: 1 }).hear(["dogs", "there"]);
  assertEquals(await heard(), [[1, 2], [1, 2], [1], [1, 3]]);
  const { a } = await cast(engine);
  await animals[0].ask.callEveryone();
  // Asked from the caller's core, so that each question comes after the broadcast.
  const counts = await ask(
    a,
    (_, animals) => Promise.all(animals.map(async (animal) => (await animal.ask.heard()).length)),
    animals,
  );
  assertEquals([counts, engine.deadLetters.entries], [[3, 3, 2, 3], []]);
  const buffer = new ArrayBuffer(8);
  assertThrows(
    () => engine.broadcast(Cat).hear([transfer(buffer)]),
    TypeError,
    "not in a broadcast",
  );
  assertEquals(buffer.detached, false);
});

Deno.test("lookup finds a named actor of the right class, until it is gone", async () => {
  await using engine = await startEngine();
  const cat = await engine.spawn(Cat, { name: "tom", core: 1 });
  assertStrictEquals(await engine.lookup(Animal, "tom"), cat);
  assertEquals(await engine.lookup(Cat, "jerry"), undefined);
  await assertRejects(() => engine.lookup(Dog, "tom"), TypeError, 'is a "Cat"');
  await assertRejects(() => engine.spawn(Dog, { name: "tom" }), Error, 'the name "tom" is in use');
  assertStrictEquals(await engine.lookup(Cat, "tom"), cat);
  await cat.stop();
  assertEquals(await engine.lookup(Cat, "tom"), undefined);
  assertStrictEquals(await engine.spawn(Dog, { name: "tom" }), await engine.lookup(Dog, "tom"));
});

Deno.test("every dead letter is counted and passed on, and few are logged", async () => {
  await using engine = await startEngine();
  const { a, b } = await cast(engine);
  await b.stop();
  tell(a, (_, b) => {
    for (let index = 0; index < 5000; index++) b.tell.echo(index);
  }, b);
  const letters = await engine.deadLetters.reach(5000);
  assertEquals(letters[7], {
    target: b.id,
    sender: a.id,
    method: "echo",
    args: [7],
    reason: "stopped",
  });
  assertEquals((await engine.stats()).cores[1].deadLetters, 5000);
  await engine.stop();
  const logged = engine.logs.entries.map(({ message }) =>
    Number(/(\d+) more/.exec(message)?.[1] ?? 1)
  );
  assert(logged.length < 100);
  assertEquals(logged.reduce((sum, count) => sum + count), 5000);
});

Deno.test("an answer that came in time counts, even if the asker's thread was held up", async () => {
  await using engine = await startEngine();
  const { b } = await cast(engine);
  const answered = gate();
  const answers = [1, 2, 3].map((n) => b.with({ timeout: 20 }).ask.echo(n));
  tell(b, (_, gate) => Atomics.store(gate, 0, 1) && Atomics.notify(gate, 0), answered);
  blockUntil(answered);
  Atomics.wait(gate(), 0, 0, 200);
  assertEquals(await Promise.all(answers), [1, 2, 3]);
});

Deno.test("asks that share a signal share one listener, and all end when it aborts", async () => {
  await using engine = await startEngine();
  const { b } = await cast(engine);
  const controller = new AbortController();
  const { signal } = controller;
  const view = b.with({ signal });
  await view.ask.echo(1);
  assertEquals(getEventListeners(signal, "abort").length, 0);
  const held = gate();
  const answers = Array.from({ length: 100 }, () => view.ask.hold(held).catch((reason) => reason));
  assertEquals(getEventListeners(signal, "abort").length, 1);
  controller.abort("enough");
  assertEquals(new Set(await Promise.all(answers)), new Set(["enough"]));
  open(held);
});
