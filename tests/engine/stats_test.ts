import { assert, assertEquals, assertStringIncludes } from "@std/assert";
import { toPrometheus } from "@troupe/actors";
import { startEngine } from "../support/engine.ts";
import { ask, cast, gate, open, opened, Puppet, tell } from "../support/puppet.ts";
import { lacks } from "../support/tools.ts";

const AWKWARD_NAME = 'say "hi"\\\n} 1';

async function busyEngine() {
  const engine = await startEngine();
  const { a, b } = await cast(engine);
  const named = await engine.spawn(Puppet, { core: 1, name: AWKWARD_NAME, supervise: {} });
  named.tell.fail("once");
  await named.ask.echo(0);
  await a.stop();
  a.tell.echo("dead");
  const held = gate();
  for (const [puppet, count] of [[b, 3], [named, 5]] as const) {
    puppet.tell.hold(held);
    for (let left = count; left > 0; left--) puppet.tell.echo(left);
  }
  const stats = await engine.stats();
  open(held);
  await engine.stop();
  return { stats, b, named };
}

Deno.test("stats give each core's figures and the longest mailboxes", async () => {
  const { stats, b, named } = await busyEngine();
  assertEquals(
    stats.cores.map((
      { actors, handled, deadLetters, restarts },
    ) => [actors, handled, deadLetters, restarts]),
    [[1, 0, 1, 0], [2, 4, 0, 1]],
  );
  assert(stats.cores[1].waiting >= 8 && stats.cores[1].waiting < 12);
  assertEquals(stats.longestMailboxes, [
    { id: named.id, className: "Puppet", name: AWKWARD_NAME, core: 1, waiting: 5 },
    { id: b.id, className: "Puppet", name: undefined, core: 1, waiting: 3 },
  ]);
});

Deno.test("stats answer while a core is stuck, and count the mail on its way there", async () => {
  await using engine = await startEngine();
  const { a, b } = await cast(engine);
  await ask(a, () => {
    for (const start = Date.now(); Date.now() - start < 100;);
  });
  const [stuck, freed] = [gate(), gate()];
  tell(
    b,
    ({ blockUntil }, stuck, freed) => {
      Atomics.store(stuck, 0, 1);
      Atomics.notify(stuck, 0);
      blockUntil(freed);
    },
    stuck,
    freed,
  );
  await opened(stuck);
  for (let left = 1000; left > 0; left--) b.tell.echo(left);
  const { cores } = await engine.stats();
  open(freed);
  assertEquals([cores[1].responsive, cores[1].actors, cores[1].utilisation], [false, 1, 1]);
  assert(cores[1].waiting >= 1000);
  assert(cores[0].utilisation > 0 && cores[0].utilisation <= 1);
});

Deno.test("the Prometheus text keeps a name as text", async () => {
  const text = toPrometheus((await busyEngine()).stats);
  assertStringIncludes(
    text,
    '# TYPE troupe_restarts_total counter\ntroupe_restarts_total{core="0"} 0\n',
  );
  assertStringIncludes(text, String.raw`class="Puppet",name="say \"hi\"\\\n} 1",id=`);
});

Deno.test(
  "promtool accepts the Prometheus text",
  { ignore: lacks("promtool", "prometheus") },
  async () => {
    const args = ["check", "metrics"];
    const promtool = new Deno.Command("promtool", { args, stdin: "piped", stderr: "piped" })
      .spawn();
    await new Blob([toPrometheus((await busyEngine()).stats)]).stream().pipeTo(promtool.stdin);
    const { code, stderr } = await promtool.output();
    assertEquals([code, new TextDecoder().decode(stderr)], [0, ""]);
  },
);
