// After a change to the send path, run this with INTERRUPTIONS=300 in the environment.

import { assert, assertEquals, assertThrows } from "@std/assert";
import { entities } from "@troupe/actors/entities";
import { retry } from "@troupe/actors/patterns";
import { AttachmentReader, AttachmentWriter } from "../../core/channel/attachments.ts";
import { localChannel } from "../../core/channel/side_channel.ts";
import { Clock } from "../../core/util/clock.ts";
import { postponeTo } from "../../core/util/interruption.ts";
import { startEngine } from "../support/engine.ts";
import { assertRefused } from "../support/puppet.ts";
import { range } from "../support/values.ts";
import { Bystander, Flooder, KINDS, Saver, Sink } from "./interrupted.ts";

const ROUNDS = range(Number(Deno.env.get("INTERRUPTIONS") ?? 1));

async function start() {
  const engine = await startEngine({ stallThreshold: Infinity });
  const flooder = await engine.spawn(Flooder, { core: 0, supervise: { maxRestarts: Infinity } });
  const bystander = await engine.spawn(Bystander, { core: 0 });
  const sinks = [await engine.spawn(Sink, { core: 0 }), await engine.spawn(Sink, { core: 1 })];
  const complaints = () =>
    engine.logs.entries.filter(({ level, details }) =>
      level !== "debug" && !String(details[0]).includes("timeLimit of")
    );
  return Object.assign(engine, { flooder, bystander, sinks, complaints });
}

Deno.test("an interrupted send arrives whole or not at all, and all before it arrive", async () => {
  await using engine = await start();
  const sent = new Int32Array(new SharedArrayBuffer(4));
  for (const _ of ROUNDS) {
    for (const kind of KINDS) {
      for (const sink of engine.sinks) {
        for (const how of ["tell", "ask"] as const) {
          sent[0] = 0;
          await assertRefused(engine.flooder.ask.send(sink, kind, how, sent), "timeout");
          const [taken, checked] = await engine.bystander.ask.check(sink);
          assert([0, 1].includes(taken - sent[0]), `${kind} by ${how}: ${taken} of ${sent[0]}`);
          assertEquals(checked, KINDS.length);
        }
      }
    }
  }
  assertEquals(engine.complaints(), []);
});

Deno.test("a record that is half written when its sender is interrupted is dropped", async () => {
  await using engine = await start();
  for (const [index, sink] of engine.sinks.entries()) {
    engine.flooder.tell.sendEndless(sink);
    await engine.logs.reach(index + 1);
    assertEquals(await engine.bystander.ask.check(sink), [0, KINDS.length]);
  }
  assertEquals(engine.complaints(), []);
});

Deno.test("attachments stay with their records if the sender is cut off just after a post", () => {
  const side = localChannel();
  let cutsOff = false;
  const writer = new AttachmentWriter({
    take: side.take,
    post(value, transfers) {
      side.post(value, transfers);
      if (cutsOff) throw new Error("cut off");
    },
  });
  const add = (n: number, urgent: boolean) => {
    const { buffer } = Uint8Array.of(n);
    writer.add(undefined, { values: [buffer], transfers: [buffer], urgent }, 0);
  };
  const cutOff = (code: () => void) => {
    postponeTo([]);
    cutsOff = true;
    assertThrows(code, Error, "cut off");
    cutsOff = false;
    postponeTo(undefined);
  };
  add(1, false);
  cutOff(() => writer.post());
  writer.post();
  cutOff(() => add(99, true));
  add(2, false);
  add(3, true);
  const reader = new AttachmentReader(side);
  assertEquals(range(3).map(() => new Uint8Array(reader.take()!.values[0] as ArrayBuffer)[0]), [
    1,
    2,
    3,
  ]);
  assertEquals(reader.take(), undefined);
});

Deno.test("the clock is not touched by code that may be cut off, and catches up afterwards", () => {
  const clock = new Clock(() => 0, () => {});
  const steps: (() => void)[] = [];
  const earlier = clock.at(5, () => {});
  postponeTo(steps);
  clock.cancel(earlier);
  clock.cancel(clock.at(1, () => {}));
  clock.at(9, () => {});
  postponeTo(undefined);
  assertEquals(clock.nextDue, 5);
  for (const step of steps) step();
  assertEquals(clock.nextDue, 9);
});

Deno.test("interrupted spawns, timers, aborts and logs leave nothing behind, and harm no other actor", async () => {
  await using engine = await start();
  const { bystander, flooder: { ask }, sinks } = engine;
  for (const round of [...ROUNDS, ...ROUNDS]) {
    for (const flood of [ask.spawn, ask.setTimers, () => ask.giveUp(sinks[round % 2]), ask.log]) {
      const naps = bystander.ask.nap(30);
      await assertRefused(flood(), "timeout");
      assertEquals(await naps, range(30));
      for (const sink of sinks) assertEquals(await bystander.ask.check(sink), [0, KINDS.length]);
    }
  }
  await engine.flooder.stop();
  assertEquals((await engine.stats()).cores.map(({ actors }) => actors), [2, 1]);
  assertEquals(engine.complaints(), []);
});

Deno.test("an entity that is interrupted as it saves comes back with a whole state", async () => {
  await using engine = await start();
  await using savers = await entities(engine, Saver, { name: "savers" });
  for (const round of [...ROUNDS, ...ROUNDS, ...ROUNDS]) {
    const saver = savers.get(`key ${round % 4}`);
    // On a busy machine even a short handler can overrun.
    await retry(engine, () => saver.ask.begin());
    await assertRefused(saver.ask.churn(), "timeout");
    const { n, twice } = (await retry(engine, () => saver.ask.state()))!;
    assertEquals(twice, [n, n]);
  }
  assertEquals(engine.complaints(), []);
});
