import { assertEquals } from "@std/assert";
import { setImmediate } from "node:timers";
import { Alarms } from "../../core/entities/host/alarms.ts";
import { Slots } from "../../core/entities/host/slots.ts";
import { Clock } from "../../core/util/clock.ts";

Deno.test("alarms that cannot be read are tried each second, and reported once a minute", async () => {
  let now = 0;
  let away = true;
  const clock = new Clock(() => now, () => {});
  const [reported, rung]: number[][] = [[], []];
  const alarms = new Alarms({
    time: { clock, random: () => 0, timeMayStep: false, wallTime: () => now },
    slots: new Slots(1),
    async *read() {
      if (away) throw new Error("away");
      yield { key: "a", time: 0 };
    },
    ring: () => void rung.push(now),
    room: () => undefined,
    onFailure: () => reported.push(now),
  });
  const runUntil = async (end: number) => {
    for (; now < end; now += 1000) {
      clock.ringDue(now);
      await new Promise((resolve) => setImmediate(resolve));
    }
  };
  alarms.expect(0);
  await runUntil(70_000);
  away = false;
  await runUntil(80_000);
  away = true;
  alarms.expect(0);
  await runUntil(90_000);
  assertEquals([reported, rung], [[0, 60_000, 80_000], [70_000]]);
});
