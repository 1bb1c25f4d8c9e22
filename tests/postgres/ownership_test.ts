import { assert, assertEquals, assertRejects } from "@std/assert";
import { AskError } from "@troupe/actors";
import { startEngine } from "../support/engine.ts";
import { postgresTest, startPostgres } from "../support/postgres.ts";
import { startDeno } from "../support/process.ts";
import { startProxy } from "./proxy.ts";
import { openTallies } from "./tally.ts";

const { AlreadyExists, Busy } = Deno.errors;

async function startTallies(url: string) {
  const flags = ["-RN", "--allow-env=PG*,USER,NODE_PG_FORCE_NATIVE", "--no-prompt"];
  const process = startDeno(["run", ...flags, "tests/postgres/tally_process.ts", url], {
    stdin: "piped",
  });
  await Promise.race([
    process.stdout.reach(1),
    process.ended.then(() => Promise.reject(new Error(process.stderr.entries.join("\n")))),
  ]);
  const input = process.child.stdin.getWriter();
  const send = (key: string) => input.write(new TextEncoder().encode(`${key}\n`));
  return { ...process, send };
}

postgresTest("one process has a name at a time, and a standby takes over", async () => {
  await using server = await startPostgres();
  await using first = await startEngine();
  await using second = await startEngine();
  const tallies = await openTallies(first, server.url);
  await tallies.get("a").ask.add(1);
  await assertRejects(() => openTallies(first, server.url), AlreadyExists, "is open already");
  await assertRejects(() => openTallies(second, server.url), Busy, "another process has the name");
  await openTallies(second, server.url, { name: "others" });
  await openTallies(second, server.url, { schema: "other" });

  const standby = openTallies(second, server.url, { standby: true });
  await server.stop();
  await server.revive();
  assertEquals(await tallies.get("a").ask.add(1), 2);
  await tallies.get("a").ask.addAt(Date.now() + 500);
  await tallies.close();
  await (await standby).get("a").ask.reach(3);
});

postgresTest("a standby that waits does not hold up its engine's stop", async () => {
  await using server = await startPostgres();
  await using first = await startEngine();
  await using second = await startEngine();
  await openTallies(first, server.url);
  const waiting = assertRejects(
    () => openTallies(second, server.url, { standby: true }),
    AskError,
    "Cannot open entities: the engine or actor stopped before",
  );
  await assertRejects(() => openTallies(second, `${server.url}?application_name=probe`), Busy);
  await second.stop();
  await waiting;
  assertEquals(second.logs.entries, []);
});

postgresTest("of several that open a new store at once, one gets the name", async () => {
  await using server = await startPostgres();
  await using engine = await startEngine();
  const outcomes = await Promise.allSettled(
    [..."abcd"].map((each) => openTallies(engine, `${server.url}?application_name=${each}`)),
  );
  const names = outcomes.map((each) => each.status === "rejected" ? each.reason.name : "open");
  assertEquals(names.sort(), ["Busy", "Busy", "Busy", "open"]);
});

postgresTest("after kill -9 the name can be opened, with all that was answered", async () => {
  await using server = await startPostgres();
  {
    await using process = await startTallies(server.url);
    await process.send("a");
    await process.stdout.find((line) => line === "a 1");
  }
  await using engine = await startEngine();
  assertEquals(await (await openTallies(engine, server.url)).get("a").ask.get(), 1);
});

postgresTest("a frozen process is replaced, and then commits nothing", async () => {
  await using server = await startPostgres();
  await using process = await startTallies(server.url);
  await using engine = await startEngine();
  await process.send("a");
  await process.stdout.find((line) => line === "a 1");
  process.child.kill("SIGSTOP");
  const tallies = await openTallies(engine, server.url, { standby: true });
  assertEquals(await tallies.get("a").ask.add(10), 11);
  await process.send("a\nblank");
  process.child.kill("SIGCONT");
  const lines = (await process.stdout.reach(5)).slice(2).sort();
  assertEquals(lines, ["a refused", "blank refused", "closed"]);
  await process.stderr.find((line) => line.includes("another process has taken over"));
  assertEquals([await tallies.peek("a"), await tallies.peek("blank")], [11, undefined]);
});

postgresTest("a commit that arrives after its process was replaced does nothing", async () => {
  await using server = await startPostgres();
  await using proxy = await startProxy(server);
  await using old = await startEngine();
  await using engine = await startEngine();
  const former = await openTallies(old, proxy.url, { outageTimeout: 60_000 });
  const struck = proxy.strike("blank", "delay request").finally(proxy.cut);
  const refused = assertRejects(() => former.get("blank").ask.add(1));
  const deliver = await struck;
  const tallies = await openTallies(engine, server.url, { standby: true });
  await deliver();
  proxy.mend();
  await Promise.all([refused, former.closed]);
  assertEquals(await Array.fromAsync(tallies.keys()), []);
});

postgresTest(
  "a process that was replaced still learns that its last commit is stored",
  async () => {
    await using server = await startPostgres();
    await using proxy = await startProxy(server);
    await using old = await startEngine();
    await using engine = await startEngine();
    const former = await openTallies(old, proxy.url);
    const struck = proxy.strike("ada", "lose answer").finally(proxy.cut);
    const answer = former.get("ada").ask.add(1);
    await struck;
    const tallies = await openTallies(engine, server.url, { standby: true });
    proxy.mend();
    assertEquals([await answer, await tallies.peek("ada")], [1, 1]);
    await former.closed;
    assert(old.logs.entries.some(({ message }) => message.includes("has taken over")));
  },
);
