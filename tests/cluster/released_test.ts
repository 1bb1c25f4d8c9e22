import { assertEquals, assertRejects } from "@std/assert";
import { RELEASES } from "../support/release.ts";
import { range } from "../support/values.ts";
import { Target } from "./actors.ts";
import { natsTest, startNats } from "./nats_server.ts";
import { eventually, startNode } from "./nodes.ts";
import { spawnReleased } from "./released.ts";

const cases = RELEASES.flatMap((release) => [[release, "old"], [release, "new"]] as const);

for (const [release, founder] of cases) {
  natsTest(
    `a node of ${release} works beside a new one, in what the ${founder} made`,
    async (t) => {
      await using nats = await startNats();
      if (founder === "new") {
        await using first = await startNode(nats);
        await first.cluster.queue("jobs");
      }
      await using old = await spawnReleased({ servers: nats.url }, release);
      await old.run("add", "jobs", ["note", "from the old"]);
      await old.run("add", "jobs", ["fail", "on the new"]);
      await using here = await startNode(nats);
      const { cluster, engine } = here;
      const target = await engine.spawn(Target);

      await t.step("each lists the other", async () => {
        const both = ["here", "released"];
        assertEquals([await cluster.nodes(), await old.run("nodes")], [both, both]);
      });

      await t.step("a name passes from one to the other, and back", async () => {
        for (const _ of range(2)) {
          await old.run("expose", "Name é");
          await assertRejects(() => cluster.expose("Name é", target), Error, "in use");
          assertEquals(await (await here.find("Name é")).ask.pid(), old.pid);
          await old.run("close", "Name é");
          await using _name = await cluster.expose("Name é", target);
          await assertRejects(() => old.run("expose", "Name é"), Error, "in use");
          assertEquals(await old.run("pid", "Name é"), Deno.pid);
        }
      });

      await t.step("they share a group", async () => {
        await old.run("expose", "pool", true);
        const membership = await cluster.expose("pool", target, { group: true });
        const group = await here.find("pool");
        for (const pid of [old.pid, Deno.pid]) {
          await eventually(async () => await group.ask.pid() === pid);
          await eventually(async () => await old.run("pid", "pool") === pid);
        }
        await membership.close();
        await eventually(async () =>
          await old.run("pid", "pool") === old.pid && await old.run("pid", "pool") === old.pid
        );
      });

      await t.step("each runs the other's jobs, and sees what it set aside", async () => {
        const queue = await cluster.queue<Target>("jobs");
        const list = () => Array.fromAsync(queue.setAside());
        const place = await queue.consume(target, { maxAttempts: 1 });
        await eventually(async () => (await list()).length === 1);
        await place.close();
        await queue.add.note("from the new");
        await queue.add.fail("on the old");
        await old.run("consume", "jobs");
        await eventually(async () => (await list()).length === 2);
        assertEquals([await target.ask.notes(), await old.run("notes")], [["from the old"], [
          "from the new",
        ]]);
        const expected = ["on the new", "on the old"].map((error) => ({
          method: "fail",
          args: [error],
          attempts: 1,
          error,
        }));
        assertEquals(await old.run("setAside", "jobs"), expected);
        assertEquals(JSON.parse(JSON.stringify(await list())), expected);
      });
    },
  );
}
