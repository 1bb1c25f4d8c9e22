import { assertEquals, assertRejects } from "@std/assert";
import { type Calls, drained, type Engine, type Ref } from "@troupe/actors";
import { poolOf } from "@troupe/actors/patterns";
import { simulate } from "@troupe/actors/testing";
import { recordingLogger, startEngine, withdrawn } from "../support/engine.ts";
import { runDeno } from "../support/process.ts";
import { ask, assertRefused, Puppet } from "../support/puppet.ts";
import { Feed, type Kind, KINDS, Ledger, Middleman, WAYS } from "./feeds.ts";

const DONE = { done: true, value: undefined };

interface Scene {
  engine: Engine;
  feed: Ref<Feed>;
  ledger: Ref<Ledger>;
  /** Asks for the stream. */
  open(options?: Parameters<Ref["with"]>[0]): AsyncIterableIterator<unknown> & AsyncDisposable;
  /** The same, from an actor, which takes one item. */
  openFrom(reader: Ref<Puppet>): Promise<unknown>;
}

async function started({ open }: Scene, options = {}) {
  const items = open(options);
  assertEquals((await items.next()).done, false);
  return items;
}

async function drain(items: AsyncIterable<unknown>) {
  for await (const _ of items);
}

const LEAVINGS: Record<string, (scene: Scene) => Promise<unknown>> = {
  "break": async ({ open }) => {
    for await (const _ of open()) break;
  },
  "return before anything": ({ open }) => open().return!(),
  "return during the first next": async ({ open }) => {
    const items = open();
    const first = items.next();
    await items.return!();
    assertEquals(await first, DONE);
  },
  "return during a later next": async (scene) => {
    const items = await started(scene);
    const second = items.next();
    await items.return!();
    await second;
    assertEquals(await items.next(), DONE);
  },
  "throw, after a while": async (scene) => {
    const items = await started(scene);
    await scene.engine.sleep(120);
    await assertRejects(() => items.throw!(new URIError()), URIError);
  },
  "dispose": async (scene) => {
    await using _items = await started(scene);
  },
  "abort before the answer": async ({ open }) => {
    const controller = new AbortController();
    const items = open({ signal: controller.signal });
    controller.abort(new URIError());
    await assertRejects(() => items.next(), URIError);
  },
  "abort with items unread": async (scene) => {
    const controller = new AbortController();
    const items = await started(scene, { signal: controller.signal });
    await scene.engine.sleep(5);
    controller.abort(new URIError());
    await assertRejects(() => items.next(), URIError);
  },
  "the consumer stops": async ({ engine, openFrom }) => {
    const reader = await engine.spawn(Puppet);
    await openFrom(reader);
    await reader.stop();
  },
  "the consumer fails": async ({ engine, openFrom }) => {
    const reader = await engine.spawn(Puppet, { supervise: {} });
    await openFrom(reader);
    reader.tell.fail("on purpose");
  },
  "the producer stops": async (scene) => {
    const items = await started(scene);
    await scene.feed.stop();
    await assertRefused(drain(items), "stopped");
  },
  "the producer fails": async (scene) => {
    const items = await started(scene);
    scene.feed.tell.fail();
    await assertRefused(drain(items), "stopped");
  },
};

const ALL_WAYS = ["open", "pool", ...WAYS] as const;

/** Resolves when the stream has let go of what it held. */
async function leave(engine: Engine, kind: Kind, way: typeof ALL_WAYS[number], leaving: string) {
  const ledger = await engine.spawn(Ledger);
  const feed = await engine.spawn(Feed, { supervise: {} });
  const direct = way === "open" || way === "pool";
  const front = direct ? feed : await engine.spawn(Middleman, { args: [feed] });
  const method = direct ? "open" : way;
  const target = (way === "pool" ? poolOf([feed]) : front) as Ref;
  type Opener = Record<string, (...args: unknown[]) => ReturnType<Scene["open"]>>;
  const before = await withdrawn(engine);
  await LEAVINGS[leaving]({
    engine,
    feed,
    ledger,
    open: (options = {}) =>
      ((target.with(options) as Calls).ask as Opener)[method](kind, ledger)
        [Symbol.asyncIterator]() as never,
    openFrom: (reader) =>
      ask(
        reader,
        (_, front, method, ...args) =>
          (front.ask as unknown as Opener)[method](...args)[Symbol.asyncIterator]().next(),
        front,
        method,
        kind,
        ledger,
      ),
  });
  if (leaving === "abort before the answer") {
    for (const each of [front, feed]) await drained(each);
    // Then it never opened.
    if (await withdrawn(engine) > before) return;
  }
  const changes = await ledger.ask.ended().catch(String);
  assertEquals(changes, [1, -1], `${kind}, by ${way}, when ${leaving}`);
}

const unexpected = (logs: { entries: { message: string; details: unknown[] }[] }) =>
  logs.entries.filter(({ details }) => !String(details[0]).includes("on purpose"));

for (const kind of KINDS) {
  Deno.test(`${kind} ends promptly, by every way of leaving and through any middleman`, async () => {
    let seed = 0;
    const { logger, logs } = recordingLogger();
    for (const way of ALL_WAYS) {
      await simulate({ seed: ++seed, cores: 2, logger }, async (engine) => {
        for (const leaving of Object.keys(LEAVINGS)) {
          const began = engine.now();
          await leave(engine, kind, way, leaving);
          assertEquals(engine.now() - began < 400, true, `By ${way}, ${leaving} took too long`);
        }
      });
    }
    assertEquals(unexpected(logs), []);
  });
}

Deno.test("streams of every kind end on real cores", async () => {
  await using engine = await startEngine();
  let turn = 0;
  await Promise.all(
    KINDS.flatMap((kind) =>
      Object.keys(LEAVINGS).map((leaving) =>
        leave(engine, kind, ALL_WAYS[turn++ % ALL_WAYS.length], leaving)
      )
    ),
  );
  assertEquals(unexpected(engine.logs), []);
});

Deno.test("a stream that its handler gives after the actor has stopped is closed", async () => {
  for (const kind of ["events.on", "a ReadableStream", "a Node stream"] as const) {
    const { logger, logs } = recordingLogger();
    await simulate({ seed: 1, logger }, async (engine) => {
      const go = Promise.withResolvers<void>();
      class Slow extends Feed {
        openLater(kind: Kind, ledger: Ref<Ledger>) {
          return this.ctx.later(go.promise.then(() => this.open(kind, ledger)));
        }
      }
      const [ledger, feed] = [await engine.spawn(Ledger), await engine.spawn(Slow)];
      const refusal = assertRefused(Promise.resolve(feed.ask.openLater(kind, ledger)), "stopped");
      await feed.stop();
      go.resolve();
      await refusal;
      assertEquals(await ledger.ask.ended(), [1, -1]);
    });
    assertEquals(logs.entries, []);
  }
});

Deno.test("nothing holds on to either end of a stream that was left", async () => {
  const program = "tests/engine/retained_streams.ts";
  const { stdout, stderr } = await runDeno(["run", "--v8-flags=--expose-gc", program]);
  assertEquals(stdout.trim(), `0 of ${4 * KINDS.length * WAYS.length}`, stderr);
});
