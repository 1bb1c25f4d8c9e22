import { entities } from "@troupe/actors/entities";
import { inspect } from "@troupe/actors/inspector";
import { assert, assertEquals, assertMatch } from "@std/assert";
import { startEngine } from "../support/engine.ts";
import { startDeno } from "../support/process.ts";
import { gate, open } from "../support/puppet.ts";
import { range } from "../support/values.ts";
import { Clerk, inspected, outline, Till, viewsAt } from "./inspected.ts";

Deno.test("a stuck core is seen from outside", async (t) => {
  await using at = await inspected({ stallThreshold: 200 });
  const boss = await at.engine.spawn(Clerk, { name: "boss", core: 0 });
  const ada = await boss.ask.hire("ada", 1);
  await boss.ask.hire("bob", 1);
  const before = outline((await at.tree()).nodes);

  await t.step("its handler and actor are named, and its part of the tree stays", async () => {
    const door = gate();
    ada.tell.jam(door);
    // Mail from another sender could overtake it.
    await at.until(({ threads }) => threads[1].stall?.handler?.method === "jam");
    const answer = boss.ask.pass(ada, door);
    const { threads, tree, waits } = await at.until((view) =>
      view.threads[1].stall?.handler?.method === "jam" && view.waits[0]?.length === 2 &&
      !view.tree.nodes[0].stale && view
    );
    const { actor, handler, evidence } = threads[1].stall!;
    assertEquals([handler?.className, actor?.name, evidence], ["Clerk", "ada", "running"]);
    assertEquals(outline(tree.nodes), before);
    assert(tree.partial && tree.nodes[0].nodes.every(({ stale }) => stale));
    assertEquals(outline((await at.view("search=bob")).tree.nodes), ["boss on 0", "  bob on 1"]);
    assertEquals(waits[0][1].target.name, "ada");
    await at.engine.logs.find(({ message }) => message.includes("has been blocked"));
    open(door);
    await answer;
  });

  await t.step("once it is free, the stall is an incident", async () => {
    const { who } = await at.until(({ incidents }) =>
      incidents.find(({ text }) => /^jam blocked the thread for [\d.]+ s$/.test(text))
    );
    assertEquals(who.name, "ada");
    assertEquals((await at.view()).incidents.filter(({ kind }) => kind !== "stall"), []);
    assertEquals(outline((await at.tree()).nodes), before);
  });

  await t.step("code outside the loop is not passed off as a handler", async () => {
    const door = gate();
    await ada.ask.jamSoon(door);
    // By then the watchdog has rung the core, which no longer looks parked.
    const { evidence, handler } = await at.until(({ now, threads: [, { stall }] }) =>
      stall && now - stall.since > 600 && stall
    );
    assertEquals([evidence, handler?.method], ["last", "jamSoon"]);
    open(door);
  });

  await t.step("an entity that the page has never listed is named by its key", async () => {
    await using tills = await entities(at.engine, Till, { name: "tills" });
    await Promise.all(range(200).map((n) => tills.get(`till ${n}`).ask.jam()));
    const door = gate();
    tills.get("till 199").tell.jam(door);
    const { actor } = await at.until(({ threads }) =>
      threads.find(({ stall }) =>
        stall?.evidence === "running" && stall.actor?.className === "Till"
      )?.stall
    );
    open(door);
    assertEquals(actor!.name, "till 199");
  });

  await t.step("a stop that it holds up can be watched", async () => {
    const door = gate();
    ada.tell.jam(door);
    const stopped = at.engine.stop();
    await at.until(({ stopping, threads }) => stopping && threads[1].stall);
    open(door);
    await stopped;
  });
});

Deno.test("a handler that blocks after an await is named, and not its busy neighbour", async () => {
  await using at = await inspected({ stallThreshold: 100 });
  const ada = await at.engine.spawn(Clerk, { name: "ada", core: 1 });
  const other = await at.engine.spawn(Clerk, { core: 0 });
  (await at.engine.spawn(Clerk, { name: "neighbour", core: 1 })).tell.churn();
  for (const awaited of ["asks", "sleep", "timeout"] as const) {
    const door = gate();
    const answer = ada.ask.jamAfter(awaited, other, door);
    const { actor, handler } = await at.until(({ threads: [, { stall }] }) =>
      stall?.evidence === "awaiting" && stall
    );
    assertEquals([actor?.name, handler?.method], ["ada", "jamAfter"]);
    open(door);
    await answer;
    await at.until(({ threads }) => threads[1].stall?.actor?.name !== "ada");
  }
});

Deno.test("an engine that is already stuck can be inspected", async () => {
  await using engine = await startEngine({ stallThreshold: 200 });
  const ada = await engine.spawn(Clerk, { name: "ada", core: 1 });
  const door = gate();
  ada.tell.jam(door);
  await using inspector = await inspect(engine);
  const { tree, until } = viewsAt(inspector.url);
  const { handler } = await until(({ threads }) => threads[1].stall);
  assertEquals(handler, { className: "Clerk", method: "jam" });
  open(door);
  assertEquals(outline((await tree()).nodes), ["ada on 1"]);
});

Deno.test("while the main thread is stuck, the page says so and shows the cores live", async () => {
  await using program = startDeno(["run", "-R", "-N=127.0.0.1", "tests/inspector/stuck_main.ts"]);
  const [url] = await Promise.race([program.stdout.reach(1), program.ended.then(() => [""])]);
  assertMatch(url, /^http/, program.stderr.entries.join("\n"));
  const { threads, tree } = await viewsAt(url).until((view) =>
    view.threads[1].stall && view.incidents.some(({ error }) => error === "RangeError: Unheard") &&
    view.tree.nodes[0]?.restarts === 1 && view
  );
  assertEquals(threads[1].stall!.handler, undefined);
  assertEquals(outline(tree.nodes), ["ada on 0"]);
});
