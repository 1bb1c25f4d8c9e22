// Code that outlives its turn must not be taken for the handler that holds the mailbox by then.

import { assertEquals } from "@std/assert";
import type { Engine } from "@troupe/actors";
import { simulate } from "@troupe/actors/testing";
import { startEngine } from "../support/engine.ts";
import { ask, cast, Puppet, ReentrantPuppet, type Stage } from "../support/puppet.ts";

type Script = (stage: Stage) => unknown;

/** Each leaves code behind that waits for `state.go`, and then calls `state.meddle`. */
const STRAGGLERS: Record<string, Script> = {
  "a helper of a synchronous handler": ({ state }) => void state.go.then(state.meddle),
  "a helper of an async handler": async ({ ctx, state }) => {
    await ctx.sleep(1);
    void state.go.then(state.meddle);
  },
  "the loser of a race behind later": ({ ctx, state }) =>
    ctx.later(Promise.race([state.go.then(state.meddle), ctx.sleep(1)])),
  "a helper of a timer": ({ ctx, state }) =>
    ctx.later(
      new Promise<void>((ran) => ctx.after(0, () => ran(void state.go.then(state.meddle)))),
    ),
  "a helper of a handler that threw": ({ state }) => {
    void state.go.then(state.meddle);
    throw new Error("on purpose");
  },
  "a stream that is still open": async function* ({ state }) {
    yield state.meddle(await state.go);
  },
  "a helper of a stream that has ended": async function* ({ state }) {
    yield void state.go.then(state.meddle);
  },
};

async function assertHarmless(engine: Engine, straggler: Script) {
  const { a: server, b: alice } = await cast(engine);
  const bob = await engine.spawn(Puppet);
  await ask(server, ({ ctx, state }, backend) => {
    state.go = new Promise((resolve) => state.start = resolve);
    state.meddle = () => {
      const seen = { sender: ctx.sender?.id, forwarded: true };
      void ctx.later(Promise.resolve());
      try {
        ctx.forward(backend).echo("for alice");
      } catch {
        seen.forwarded = false;
      }
      state.meddled(seen);
    };
  }, alice);
  await ask(
    alice,
    async (_, server, script) => {
      await (server.ask.run(script) as Promise<unknown>).catch(() => {});
    },
    server,
    String(straggler),
  );
  const hold: Script = async ({ ctx, state }) => {
    const seen = await new Promise((resolve) => state.start(state.meddled = resolve));
    ctx.self.tell.run("({ state }) => void (state.overtaken = true)");
    await ctx.sleep(3);
    return { seen, sender: ctx.sender?.id, overtaken: state.overtaken };
  };
  assertEquals(await ask(bob, (_, server, hold) => server.ask.run(hold), server, String(hold)), {
    seen: { sender: undefined, forwarded: false },
    sender: bob.id,
    overtaken: undefined,
  });
}

Deno.test("code that outlives its turn cannot act for the next one", async (t) => {
  await using engine = await startEngine();
  for (const [name, straggler] of Object.entries(STRAGGLERS)) {
    await t.step(name, async () => {
      await assertHarmless(engine, straggler);
      await simulate({ seed: 1 }, (engine) => assertHarmless(engine, straggler));
    });
  }
  await t.step("a global timer", () =>
    assertHarmless(engine, ({ state }) => {
      const timer = setInterval(() => state.meddled && state.meddle(clearInterval(timer)), 1);
    }));
});

Deno.test("a handler that holds the mailbox keeps its message wherever its code goes", async (t) => {
  await using engine = await startEngine();
  const { a: server, b: client } = await cast(engine);
  // Others' code is under way beside it, and must make no difference.
  await ask(server, async function* ({ never }) {
    yield await never();
  });
  const detours: Record<string, (code: () => unknown) => Promise<unknown>> = {
    "await": async (code) => (await 0, code()),
    "then": (code) => Promise.resolve().then(code),
    "setTimeout": (code) => new Promise((resolve) => setTimeout(() => resolve(code()))),
    "queueMicrotask": (code) => new Promise((resolve) => queueMicrotask(() => resolve(code()))),
    "AsyncLocalStorage": async (code) => {
      const store = new (await import("node:async_hooks")).AsyncLocalStorage();
      store.enterWith(1);
      return store.run(2, async () => (await 0, store.exit(code)));
    },
  };
  const backend = await engine.spawn(Puppet);
  const call = (handler: (stage: Stage, ...args: never[]) => unknown, detour: unknown) =>
    ask(
      client,
      (_, server, handler, ...args) => server.ask.run(handler, ...args),
      ...[server, String(handler), `return ${detour}`, backend] as const,
    );
  for (const [name, detour] of Object.entries(detours)) {
    await t.step(name, async () => {
      const sender = ({ ctx }: Stage, go: string) => Function(go)()(() => ctx.sender?.id);
      assertEquals(await call(sender, detour), client.id);
      const forward = ({ ctx }: Stage, go: string, to: typeof backend) =>
        Function(go)()(() => ctx.forward(to).run("({ ctx }) => ctx.sender.id"));
      assertEquals(await call(forward, detour), client.id);
      const later = ({ ctx }: Stage, go: string) =>
        Function(go)()(() => ctx.later(ctx.self.ask.echo("let in")));
      assertEquals(await call(later, detour), "let in");
    });
  }
});

Deno.test("a reentrant handler has no sender after an await, whoever else is running", async () => {
  await using engine = await startEngine();
  const { a, b } = await cast(engine, {}, ReentrantPuppet);
  const handler = async ({ ctx }: Stage) => [ctx.sender?.id, (await 0, ctx.sender?.id)];
  const seen = await ask(
    b,
    (_, a, handler) => Promise.all(Array.from({ length: 100 }, () => a.ask.run(handler))),
    a,
    String(handler),
  );
  for (const each of seen) assertEquals(each, [b.id, undefined]);
});
