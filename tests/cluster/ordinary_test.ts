import { assert, assertEquals, assertInstanceOf, assertRejects } from "@std/assert";
import { AskError, type Ref } from "@troupe/actors";
import { createSecretKey, X509Certificate } from "node:crypto";
import { certify } from "../io/certificates.ts";
import { withdrawn } from "../support/engine.ts";
import { gate, open } from "../support/puppet.ts";
import { range } from "../support/values.ts";
import { Target } from "./actors.ts";
import { Clerk, CLERK_METHODS } from "./clerk.ts";
import { natsTest, startNats } from "./nats_server.ts";
import { eventually, startNode } from "./nodes.ts";
import { spawnReleased } from "./released.ts";

type Goods = typeof import("../engine/goods.ts");

const POINT = "Point { x: 1, y: Money {} }";

natsTest("ordinary code across nodes", async (t) => {
  await using nats = await startNats();
  await using there = await startNode(nats, { name: "there" });
  await using here = await startNode(nats);
  for (const { cluster } of [here, there]) cluster.allow(Clerk, CLERK_METHODS);
  const buyer = await here.engine.spawn(Clerk);
  let names = 0;

  /** A new actor on the other node, by that node's ref and by this one's. */
  async function hire(mailboxLimit?: number) {
    const name = `clerk ${names++}`;
    const near = await there.engine.spawn(Clerk, { mailboxLimit });
    await there.cluster.expose(name, near);
    return { near, far: await eventually(() => here.cluster.lookup(Clerk, name)) };
  }
  const trade = (to: Ref<Clerk>, script: (to: Ref<Clerk>, goods: Goods) => unknown) =>
    buyer.ask.trade(String(script), to);
  const notesOf = (ref: Ref<Clerk>, count: number) =>
    eventually(async () => {
      const notes = await ref.ask.notes();
      return notes.length >= count ? notes : undefined;
    });

  // The two nodes share this thread, which has not imported the classes yet.
  await t.step("instances pass through main threads that lack their classes", async () => {
    const { near, far } = await hire();
    const echoed = await trade(far, async (to, { Label, Money, Point }) => {
      const point = new Point(1, new Money(2n));
      point.x = point;
      to.tell.note([new Label(), new Point(3, 4)]);
      const sent = [point, new Map([[1, point]])] as const;
      const [first, second] = await to.ask.echo(sent) as typeof sent;
      return [first instanceof Point, first.x === first, second.get(1) === first, first.y];
    });
    assertEquals(echoed, "[ true, true, true, Money {} ]");
    assertEquals(await near.ask.notes(), [
      '[ Label { text: "no methods" }, Point { x: 3, y: 4 } ]',
    ]);
    await assertRejects(() => far.ask.point(), TypeError, 'an instance of "Point"');
  });

  await t.step("an instance keeps its class after plain objects with its keys", async () => {
    const { far } = await hire();
    const classes = await trade(far, async (to, { Point }) => {
      const seen = new Set();
      for (let i = 0; i < 200; i++) {
        const plain = await to.ask.echo({ x: i, y: i }) as object;
        const point = await to.ask.echo(new Point(i, i)) as object;
        seen.add(`${plain.constructor.name} ${point.constructor.name}`);
      }
      return [...seen];
    });
    assertEquals(classes, '[ "Object Point" ]');
  });

  await t.step("so do errors, also in a stream, and the main thread gets plain ones", async () => {
    const { far } = await hire();
    const outcomes = await trade(far, async (to, { Money, OutOfStock }) => {
      const check = (error: unknown) =>
        error instanceof OutOfStock && error.price instanceof Money && error.status;
      const seen: unknown[] = [await to.ask.buy("tea").catch(check)];
      try {
        for await (const point of to.ask.points()) seen.push(point);
      } catch (error) {
        seen.push(check(error));
      }
      return [...seen, await to.ask.validate().catch((error) => error.flatten().formErrors)];
    });
    assertEquals(outcomes, `[ 409, ${POINT}, 409, [] ]`);
    const error = await assertRejects(() => far.ask.buy("tea"), RangeError, "No tea left");
    assert(/Clerk\.buy[^]*--- asked "buy" of actor/.test(error.stack!), error.stack);
  });

  await t.step("a queue's consumer gets instances that its main thread lacks", async () => {
    const { near, far } = await hire();
    // An error is the one way for this thread to hold an instance whose class it lacks.
    const { price } = await far.ask.buy("tea").catch((error) => error);
    const date = Temporal.PlainDate.from("2024-02-29");
    await (await here.cluster.queue<Clerk>("prices")).add.note([price, date]);
    await using _place = await (await there.cluster.queue<Clerk>("prices")).consume(near);
    assertEquals(await notesOf(near, 1), ["[ Money {}, 2024-02-29 ]"]);
  });

  await t.step("the platform's values are copied, or else refused", async () => {
    const { far } = await hire();
    const values = [
      new URL("https://example.com/a?b=1#c"),
      new URLSearchParams("a=1&a=2"),
      new Headers([["set-cookie", "a=1"], ["set-cookie", "b=2"]]),
      Temporal.Instant.fromEpochNanoseconds(-1n),
      Temporal.ZonedDateTime.from("2024-10-27T02:30+01:00[Europe/Paris]"),
      Temporal.Duration.from({ milliseconds: 1500 }),
      Temporal.PlainDate.from("2024-02-29"),
    ];
    const show = (value: object) => [
      value.constructor,
      value instanceof Headers ? [...value] : String(value),
    ];
    assertEquals((await far.ask.echo(values) as object[]).map(show), values.map(show));
    const stream = new ReadableStream();
    const { port1 } = new MessageChannel();
    const memory = new WebAssembly.Memory({ initial: 1, maximum: 1, shared: true });
    const credentials = [
      createSecretKey("key", "utf8"),
      new X509Certificate((await certify()).cert),
    ];
    const http = [new Request("http://a/", { method: "POST", body: "kept" }), new Response("kept")];
    for (const value of [stream, port1, memory, ...credentials, ...http]) {
      await assertRejects(() => far.ask.echo(value), TypeError, "cannot leave this process");
    }
    port1.close();
    assertEquals(stream.locked, false);
    for (const message of http) assertEquals(await message.text(), "kept");
  });

  await t.step("an aborted ask is withdrawn, and one that timed out runs", async () => {
    const { near, far } = await hire();
    const other = await hire();
    await Promise.all([far.ask.echo(0), other.far.ask.echo(0)]);
    const [held, controller] = [gate(), new AbortController()];
    near.tell.hold(held);
    const { signal } = controller;
    const aborted = range(20).map(() => far.with({ signal }).ask.note("aborted"));
    const late = await assertRejects(() => far.with({ timeout: 1 }).ask.note("late"), AskError);
    const kept = far.with({ signal: new AbortController().signal }).ask.note("kept");
    // Frames keep their order, so this answer shows that the other node has all before it.
    await other.far.ask.echo(0);
    controller.abort("enough");
    for (const each of aborted) assertEquals(await each.catch((reason) => reason), "enough");
    await other.far.ask.echo(0);
    open(held);
    await kept;
    assertEquals([await near.ask.notes(), late.mayHaveRun], [["late", "kept"], true]);
    assertEquals([await withdrawn(there.engine), there.engine.deadLetters.entries], [20, []]);
  });

  await t.step("so is one whose actor's core has been blocked since its Ref was sent", async () => {
    const [near, target] = [await there.engine.spawn(Clerk), await here.engine.spawn(Target)];
    await here.cluster.expose("target", target);
    const first = await hire();
    await first.far.ask.echo(0);
    const flag = new Int32Array(new SharedArrayBuffer(4));
    near.tell.block(flag);
    await eventually(() => Atomics.load(flag, 0) === 1);
    await (await there.find("target")).ask.note(near);
    const [far] = await target.ask.notes() as Ref<Clerk>[];
    // The other node's main thread refuses this itself, once it has all that came before.
    const flush = () => assertRejects(() => (first.far as unknown as Ref<Target>).ask.pid());
    const controller = new AbortController();
    const aborted = far.with({ signal: controller.signal }).ask.note("aborted");
    const late = far.with({ timeout: 1 }).ask.untilAbandoned();
    await assertRejects(() => late, AskError);
    await flush();
    controller.abort();
    await assertRejects(() => aborted, DOMException);
    await flush();
    Atomics.store(flag, 0, 0);
    Atomics.notify(flag, 0);
    assertEquals(await notesOf(far, 2), ["begun", "The ask has timed out"]);
  });

  await t.step("askSignal says why an asker on another node gave up", async () => {
    const { near, far } = await hire();
    const controller = new AbortController();
    const aborted = far.with({ signal: controller.signal }).ask.untilAbandoned();
    await notesOf(near, 1);
    controller.abort();
    await assertRejects(() => aborted, DOMException);
    await notesOf(near, 2);

    await assertRejects(() => far.with({ timeout: 20 }).ask.untilAbandoned(), AskError);
    await notesOf(near, 4);

    const asker = await here.engine.spawn(Clerk);
    await asker.ask.trade(String((to: Ref<Clerk>) => void to.ask.untilAbandoned()), far);
    await notesOf(near, 5);
    await asker.stop();
    assertEquals(await notesOf(near, 6), [
      ...["begun", "The asker has aborted the ask", "begun", "The ask has timed out"],
      ...["begun", "The asker has stopped"],
    ]);
  });

  await t.step("mayHaveRun is false only where no handler began", async () => {
    const outcome = async (answer: Promise<unknown>) => {
      const error = await assertRejects(() => answer, AskError);
      return [error.reason, error.mayHaveRun];
    };
    const [gone, full, { far }] = [await hire(), await hire(1), await hire()];
    assertEquals(await outcome(gone.far.ask.quit()), ["stopped", true]);
    assertEquals(await outcome(gone.far.ask.note("")), ["stopped", false]);
    assertEquals(await outcome(far.ask.passOn(gone.far)), ["stopped", true]);
    assertEquals(await outcome(far.ask.handOn(gone.far)), ["stopped", true]);

    const held = gate();
    full.near.tell.hold(held);
    full.near.tell.note("fills the mailbox");
    assertEquals(await outcome(full.far.ask.note("")), ["mailbox-full", false]);
    assertEquals(await outcome(far.ask.handOn(full.far)), ["mailbox-full", true]);
    assertEquals(await outcome(buyer.ask.handOn(full.far)), ["mailbox-full", true]);
    open(held);
  });

  await t.step("main threads that have the classes send, receive and queue them", async () => {
    const { Money, OutOfStock, Point } = await import("../engine/goods.ts");
    const { near, far } = await hire();
    const point = await far.ask.point();
    assertInstanceOf(point, Point);
    const price: unknown = point.y;
    assertInstanceOf(price, Money);
    assertEquals((price as InstanceType<typeof Money>).cents, 2n);
    const error = await assertRejects(() => far.ask.buy("tea"), OutOfStock);
    assertEquals([error.item, error.price?.cents], ["tea", 5n]);

    await (await here.cluster.queue<Clerk>("orders")).add.note([point, price]);
    await using _place = await (await there.cluster.queue<Clerk>("orders")).consume(near);
    assertEquals(await notesOf(near, 1), [`[ ${POINT}, Money {} ]`]);
  });

  await t.step("beside a released node", async (t) => {
    const { Money, OutOfStock, Point } = await import("../engine/goods.ts");
    await using old = await spawnReleased({ servers: nats.url });
    await old.run("expose", "old");
    const far = await here.find("old");
    const novelties = [new Point(1, 2), new Money(1n), new URL("https://example.com")];

    await t.step("a message with a new value fails alone", async () => {
      for (const value of novelties) {
        await assertRejects(() => far.ask.echo({ value }), TypeError, "Cannot read");
      }
      for (const value of [1, ...novelties, 2, novelties[0], 3]) far.tell.note(value);
      assertEquals(await far.ask.notes(), [1, 2, 3]);
    });

    await t.step("so does an answer with one", async () => {
      const near = await here.engine.spawn(Target);
      await here.cluster.expose("new", near);
      await near.ask.note("plain");
      assertEquals(await old.run("notesOf", "new"), ["plain"]);
      await near.ask.note(novelties[2]);
      await assertRejects(() => old.run("notesOf", "new"), Error, "Cannot read");
      assertEquals(await old.run("pid", "new"), Deno.pid);
    });

    await t.step("an error passes through it with its class", async () => {
      const error = await far.ask.echo(new OutOfStock("tea"));
      assertInstanceOf(error, OutOfStock);
      assertEquals((error as { item: string }).item, "tea");
    });

    await t.step("it ignores a cancel, and cannot say that an ask never ran", async () => {
      const controller = new AbortController();
      const aborted = far.with({ signal: controller.signal }).ask.hang();
      await far.ask.echo(0);
      controller.abort();
      await assertRejects(() => aborted, DOMException);
      assertEquals(await far.ask.pid(), old.pid);
      const full = await far.ask.child(1);
      await full.ask.pid();
      const asks = await Promise.allSettled(range(200).map(() => full.ask.noteSlowly(0)));
      const { reason: error } = asks.find((each) => each.status === "rejected")!;
      assertEquals([error.reason, error.mayHaveRun], ["mailbox-full", true]);
    });
  });

  for (const { engine } of [here, there]) {
    assertEquals(engine.logs.entries.filter(({ level }) => level === "error"), []);
  }
});
