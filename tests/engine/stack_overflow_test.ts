import { assert, assertEquals } from "@std/assert";
import { startEngine } from "../support/engine.ts";
import { DeepSender, type Plan, type Shape, Tally, type Way } from "./deep_sender.ts";

type Case = [way: Way, shape: Shape, descents: number, warmUp?: number];

/** In this order, each is first tried before V8 has compiled its code. */
const CASES: Case[] = [
  ["tell", "small", 16],
  ["tell", "nested", 16],
  ["tell", "text", 40],
  ["tell", "attached", 16],
  ["tell", "oversized", 1],
  ["tell", "cloned", 1],
  ["tell", "moved", 1],
  ["ask", "small", 8],
  ["ask", "nested", 2],
  ["forward", "small", 16],
  ["broadcast", "small", 16],
  ["spawn", "small", 2],
  ["log", "nested", 8],
  ["ready", "small", 16],
  ["timer", "small", 16],
  ["tell", "small", 32, 10_000],
  ["tell", "nested", 16, 3000],
  ["ask", "small", 16, 5000],
];

/** An ask or spawn that failed may have been sent, and a broadcast may have reached some cores. */
function assertOnce(arrived: number[], sent: number[]) {
  const wanted = new Set(sent);
  assertEquals(arrived.filter((serial) => wanted.has(serial)), sent);
  assertEquals(new Set(arrived).size, arrived.length);
}

Deno.test("a send that runs out of stack is never half made, and mail goes on", async (t) => {
  await using engine = await startEngine({ stallThreshold: Infinity });
  const here = await engine.spawn(Tally, { core: 0 });
  const there = await engine.spawn(Tally, { core: 1 });
  const sender = await engine.spawn(DeepSender, { core: 0 });

  async function check(plan: Plan) {
    sender.tell.send(plan);
    const { sent, failed, rejections } = await sender.ask.report();
    const [target, other] = await Promise.all(plan.tallies.map((each) => each.ask.collect()));
    const logs = engine.logs.entries.splice(0);
    assert(failed > 0, "No send ran out of stack");
    assertEquals(rejections.filter((name) => name !== "RangeError"), []);
    assertEquals(logs.filter(({ level }) => level !== "debug"), []);
    assertEquals(target.garbled + other.garbled, 0);
    if (plan.way === "log") assertEquals(logs.map(({ details }) => details[0]), sent);
    else if (plan.way === "broadcast") {
      for (const { serials } of [target, other]) assertOnce(serials, sent);
    } else if (plan.way === "ask" || plan.way === "spawn") assertOnce(target.serials, sent);
    else if (plan.way !== "ready") assertEquals(target.serials, sent);
  }

  for (const [way, shape, descents, warmUp = 0] of CASES) {
    await t.step(`${way}, ${shape}${warmUp > 0 ? ", hot" : ""}`, async () => {
      await check({ way, shape, descents, warmUp, tallies: [there, here] });
      await check({ way, shape, descents, warmUp, tallies: [here, there] });
    });
  }
});
