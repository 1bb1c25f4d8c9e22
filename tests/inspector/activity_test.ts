import { assert, assertEquals, assertMatch, assertStringIncludes } from "@std/assert";
import { growthIn } from "../../core/inspector/page/delays.ts";
import { chainsOf } from "../../core/inspector/server/chains.ts";
import type { Wait } from "../../core/inspector/view.ts";
import { gate, open } from "../support/puppet.ts";
import { Clerk, inspected } from "./inspected.ts";

Deno.test("the actor and method that take a core's time come first, and its charts rise", async () => {
  await using at = await inspected();
  await at.engine.spawn(Clerk, { name: "idler", core: 1 });
  const grinder = await at.engine.spawn(Clerk, { name: "grinder", core: 1 });
  grinder.tell.grind();
  const point = await at.until(({ points }) =>
    points.find(({ utilisation, rate }) => utilisation[1] > 0.5 && rate[1] > 0)
  );
  assertEquals(point.rate[0], 0);
  assert(point.rate[1] <= 1100, "a message takes a millisecond");
  const { actors, methods } = await at.until((view) => view.methods[0]?.share > 0.3 && view);
  assertEquals([methods[0].className, methods[0].method], ["Clerk", "grind"]);
  assertEquals(actors.map(({ name }) => name), ["grinder"]);
  const { points } = await at.view(`since=${point.time}`);
  assert(points.every(({ time }) => time > point.time));
});

Deno.test("waits are chained to whoever holds them up, and end with their answers", async () => {
  await using at = await inspected();
  const front = await at.engine.spawn(Clerk, { name: "front", core: 0 });
  const back = await at.engine.spawn(Clerk, { name: "back", core: 1 });
  const door = gate();
  const sentAt = at.engine.now();
  const answers = [1, 2, 3].map(() => front.ask.pass(back, door));
  const [chain, ...others] = await at.until(({ waits }) =>
    waits[0]?.length === 2 && waits[0][0].requests === 3 && waits
  );
  assertEquals(others, []);
  assertEquals(
    chain.map(({ asker, within, target, call }) => [asker.name, within, target.name, call]),
    [[undefined, undefined, "front", "pass"], ["front", "pass", "back", "hold"]],
  );
  assert(chain.every(({ since }) => since > sentAt - 100 && since < at.engine.now()));
  open(door);
  await Promise.all(answers);
  await at.until(({ waits }) => waits.length === 0);
});

Deno.test("a cycle of waits is one chain, and a branch is another", () => {
  const who = (id: string) => ({ id, thread: 0, className: "A" });
  const alike = { call: "f", within: "g", askers: 1, requests: 1, request: 0 };
  const wait = ([from, to]: string, since: number): Wait => (
    { ...alike, asker: who(from), target: who(to), since }
  );
  const chains = chainsOf(["ab", "bc", "ca", "yz", "xy", "yw"].map(wait));
  assertEquals(
    chains.map((chain) => chain.map(({ asker, target }) => asker.id + target.id).join()),
    ["xy,yz", "ab,bc,ca", "yw"],
  );
});

Deno.test("a backlog grows if it keeps rising, and not by one step, a burst or noise", () => {
  const growth = (seconds: number, backlog: (second: number) => number) =>
    growthIn(Array.from({ length: seconds }, (_, second) => ({ backlog: [backlog(second)] })), 0);
  assertEquals(growth(40, (t) => 2 * t), { from: 20, to: 78, seconds: 30 });
  assert(growth(600, (t) => Math.floor(t / 4)), "slowly");
  assert(growth(40, (t) => 10 * t - 15 * (t % 5)), "in batches");
  for (let seconds = 0; seconds < 120; seconds++) {
    assertEquals(growth(seconds, (t) => t < 20 ? 0 : 60), undefined);
    assertEquals(growth(seconds, (t) => t < 20 ? 0 : Math.max(0, 900 - 10 * t)), undefined);
    assertEquals(growth(seconds, (t) => 500 + (t * 7919) % 101), undefined);
  }
  assertEquals(growth(41, (t) => t < 40 ? 2 * t : 0), undefined);
});

Deno.test("incidents are listed without any message's contents", async (t) => {
  await using at = await inspected();
  const boss = await at.engine.spawn(Clerk, { name: "boss", core: 0 });
  const ada = await boss.ask.hire("ada", 1);
  const gone = await boss.ask.hire("gone", 0);
  await gone.stop();

  await t.step("a failure has its error, stack and cause, and repeats are counted", async () => {
    for (let sent = 0; sent < 3; sent++) ada.tell.crash("No tea", "hunter2");
    const { who, text, error, stack } = await at.until(({ incidents }) =>
      incidents.find(({ count, kind }) => kind === "failure" && count === 3)
    );
    assertEquals([who.name, who.thread, error], ["ada", 1, "RangeError: No tea"]);
    assertEquals(text, "crash failed, so the actor restarts");
    assertMatch(stack!, /^at Clerk\.crash /);
    assertStringIncludes(stack!, "Caused by Error: the root");
  });

  await t.step(
    "a storm of dead letters is counted exactly, and pushes no failure out",
    async () => {
      for (let sent = 0; sent < 5000; sent++) gone.tell.crash("hunter2");
      const letter = await at.until(({ incidents }) =>
        incidents.find(({ count }) => count === 5000)
      );
      assertEquals(
        [letter.kind, letter.who.name, letter.text],
        ["dead letter", "gone", "crash was not handled (stopped)"],
      );
      const anything = gone.tell as unknown as Record<string, () => void>;
      for (let sent = 0; sent < 1000; sent++) anything[`method${sent}`]();
      const { incidents } = await at.until((view) =>
        view.incidents.some(({ text }) => text.startsWith("Too many")) && view
      );
      assert(incidents.length <= 51);
      assertEquals(incidents.filter(({ kind }) => kind === "failure").length, 1);
    },
  );

  await t.step("what is not JSON is not quoted, from a handler or from a socket", async () => {
    ada.tell.parse("hunter2");
    using socket = await Deno.connect({ hostname: "127.0.0.1", port: await boss.ask.listen() });
    await socket.write(new TextEncoder().encode("hunter2\n"));
    const { incidents } = await at.until((view) =>
      view.incidents.some(({ error }) => error?.endsWith("is not valid JSON")) &&
      view.incidents.some(({ text }) => text.includes("Cannot decode frame 1 as JSON")) && view
    );
    assertEquals(JSON.stringify(incidents).match(/hunter2/), null);
    await at.engine.logs.find(({ message }) => message.includes("hunter2"));
  });

  await t.step(
    "no argument, field of an error, thrown object or line of ctx.log shows",
    async () => {
      const door = gate();
      ada.tell.hurl({ password: "hunter2" });
      const answers = [1, 2].map(() => ada.ask.hold(door, "hunter2"));
      const view = await at.until((view) =>
        view.waits.length > 0 && view.mailboxes.length > 0 &&
        view.incidents.some(({ error }) => error?.startsWith("A thrown object")) && view
      );
      assertEquals(JSON.stringify(view).match(/hunter2|about to crash/), null);
      open(door);
      await Promise.all(answers);
    },
  );
});
