import { assertEquals, assertRejects } from "@std/assert";
import { entities, Entity, type EntityStorage } from "@troupe/actors/entities";
import { explore } from "@troupe/actors/testing";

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
