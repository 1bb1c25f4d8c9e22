import { assertEquals, assertRejects } from "@std/assert";
import { type Entities, entities, Entity, type EntityStorage } from "@troupe/actors/entities";
import { explore, simulate } from "@troupe/actors/testing";
import { range } from "../support/values.ts";

Deno.test("passivate stops an instance early, but not while it is busy", async () => {
  await explore({ runs: 20 }, async (engine) => {
    let stops = 0;
    class Brief extends Entity {
      work(ms: number) {
        this.entity.passivate(100);
        return this.ctx.later(this.ctx.sleep(ms));
      }
      protected override onStop() {
        stops++;
      }
    }
    const { ask } = (await entities(engine, Brief, { name: "brief" })).get("a");
    await ask.work(50);
    assertEquals(stops, 0);
    await engine.sleep(100);
    assertEquals(stops, 1);
    await ask.work(5000);
    await engine.sleep(5000);
    assertEquals(stops, 2);
  });
});

Deno.test("keepAlive outlasts idleTimeout, for a bounded number, and yields to maxActive", async () => {
  await simulate({ seed: 1, cores: 1 }, async (engine) => {
    class Stayer extends Entity {
      stay(ms: number) {
        this.entity.keepAlive(ms);
      }
      work(ms: number) {
        return this.ctx.later(this.ctx.sleep(ms));
      }
    }
    const activeAfter = async (ms: number, all: Entities) => {
      await engine.sleep(ms);
      return (await all.stats()).active;
    };
    const many = await entities(engine, Stayer, { name: "many", idleTimeout: 1000 });
    await Promise.all(range(1100).map((n) => many.get(`${n}`).ask.stay(100_000)));
    many.get("0").tell.work(120_000);
    assertEquals(await activeAfter(90_000, many), 1000);
    assertEquals([await activeAfter(20_000, many), await activeAfter(20_000, many)], [1, 0]);
    const few = await entities(engine, Stayer, { name: "few", maxActive: 2 });
    for (const n of range(5)) await few.get(`${n}`).ask.stay(100_000);
    assertEquals(await activeAfter(1000, few), 2);
  });
});

Deno.test("sync waits for the changes so far, and rejects once the instance has stopped", async () => {
  await explore({ runs: 20 }, async (engine) => {
    let storage: EntityStorage<number>;
    class Hasty extends Entity<number> {
      async put(value: number) {
        storage = this.entity;
        void storage.save(value);
        await storage.sync();
        return await storage.lookup(Hasty, "hasty").peek("a");
      }
    }
    const all = await entities(engine, Hasty, { name: "hasty" });
    assertEquals(await all.get("a").ask.put(7), 7);
    await all.close();
    await assertRejects(() => storage.sync(), Error, "this instance has stopped");
  });
});

Deno.test("an instance stays for a timer with no delay, and for no other", async () => {
  await explore({ runs: 20 }, async (engine) => {
    const seen: string[] = [];
    class Brief extends Entity {
      work() {
        this.entity.passivate();
        this.ctx.after(0, () => this.ctx.after(0, () => seen.push("at once")));
        this.ctx.after(1000, () => seen.push("later"));
        const cancelled = this.ctx.after(0, () => seen.push("cancelled"));
        cancelled.cancel();
        cancelled.cancel();
      }
      protected override onStop() {
        seen.push("stopped");
      }
    }
    await (await entities(engine, Brief, { name: "brief" })).get("a").ask.work();
    await engine.sleep(2000);
    assertEquals(seen, ["at once", "stopped"]);
  });
});
