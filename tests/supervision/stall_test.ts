import { assert, assertEquals, assertRejects, assertStringIncludes } from "@std/assert";
import { startEngine } from "../support/engine.ts";
import {
  ask,
  assertRefused,
  cast,
  gate,
  type Hooks,
  open,
  Puppet,
  setup,
  tell,
} from "../support/puppet.ts";

const logStop: Hooks = { onStop: ({ ctx }) => ctx.log.info("stopped in order") };

function stoppedInOrder({ logs }: Awaited<ReturnType<typeof startEngine>>) {
  return logs.entries.filter(({ message }) => message.endsWith("stopped in order")).length;
}

Deno.test("a handler that blocks its core is logged by core, class and method, also after an await", async () => {
  for (const ms of [0, 20]) {
    await using engine = await startEngine({ stallThreshold: 100 });
    const { b } = await cast(engine);
    const neighbour = await engine.spawn(Puppet, { core: 1 });
    const freed = gate();
    tell(
      b,
      async ({ ctx, blockUntil }, freed, ms) => {
        if (ms > 0) await ctx.sleep(ms);
        blockUntil(freed);
      },
      freed,
      ms,
    );
    neighbour.tell.echo("in between");
    await engine.logs.find(({ message }) =>
      /Core 1 has been blocked .* in Puppet\.run\b/.test(message)
    );
    open(freed);
  }
});

Deno.test("a handler that keeps mail waiting is logged", async () => {
  await using engine = await startEngine({ stallThreshold: 20 });
  const { b } = await cast(engine);
  const held = gate();
  b.tell.hold(held);
  b.tell.echo(1);
  const { message } = await engine.logs.find(({ message }) =>
    message.includes("kept mail waiting")
  );
  assertStringIncludes(message, `[core 1] Puppet (${b.id}): hold`);
  open(held);
});

Deno.test("stop names a handler that never returns, and the other actors stop in order", async () => {
  const engine = await startEngine();
  const { b } = await cast(engine, logStop);
  const stuck = assertRefused(ask(b, ({ never }) => never()), "stopped");
  await assertRejects(() => engine.stop({ timeout: 2000 }), Error, `Puppet (${b.id}) on core 1`);
  await stuck;
  assertEquals(stoppedInOrder(engine), 1);
});

Deno.test("stop names a core that is blocked, and the other cores stop in order", async () => {
  const engine = await startEngine();
  const { b } = await cast(engine, logStop);
  const freed = gate();
  const stuck = assertRejects(() => ask(b, ({ blockUntil }, freed) => blockUntil(freed), freed));
  await assertRejects(() => engine.stop({ timeout: 2000 }), Error, "core 1, blocked in Puppet.run");
  await stuck;
  assertEquals(stoppedInOrder(engine), 1);
  open(freed);
});

Deno.test("stop waits for onStop up to its deadline, and one that hangs or throws harms no other", async () => {
  const engine = await startEngine();
  await cast(engine, {
    onStop: ({ ctx }) => ctx.sleep(30).then(() => ctx.log.info("stopped in order")),
  });
  await engine.spawn(Puppet, { args: [setup(undefined, { onStop: () => JSON.parse("throws") })] });
  await engine.spawn(Puppet, {
    name: "hangs",
    args: [setup(undefined, { onStop: ({ never }) => never() })],
  });
  const error = await assertRejects(() => engine.stop({ timeout: 1500 }), Error, 'Puppet "hangs"');
  assertStringIncludes(error.message, "in onStop");
  assertEquals(stoppedInOrder(engine), 2);
  assert(engine.logs.entries.some(({ message }) => message.endsWith("onStop failed")));
});

for (const [how, script] of [["Deno.exit()", "() => Deno.exit(3)"], ["close()", "() => close()"]]) {
  Deno.test(`when a core calls ${how}, asks reject, watchers hear and join rejects`, async () => {
    const engine = await startEngine();
    const { a, b } = await cast(engine, {
      ...logStop,
      onTerminated: ({ ctx }, _, reason) => ctx.log.info(`heard ${reason.kind}`),
    });
    await ask(a, ({ ctx }, b) => ctx.watch(b), b);
    const pending = [
      ask(b, ({ ctx, never }) => ctx.later(never())),
      ask(
        a,
        (_, b, script) =>
          Promise.all([b.ask.run("({ ctx, never }) => ctx.later(never())"), b.tell.run(script)]),
        b,
        script,
      ),
    ].map((answer) => assertRefused(answer, "unreachable"));
    await assertRejects(
      () => engine.join(),
      Error,
      `Core 1 is lost, last seen in Puppet.run: it called ${how}`,
    );
    await Promise.all(pending);
    await engine.logs.find(({ message }) => message.endsWith("heard unreachable"));
    assertEquals(stoppedInOrder(engine), 1);
  });
}
