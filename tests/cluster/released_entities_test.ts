import { assertEquals } from "@std/assert";
import { partitionOf } from "../../core/entities/keys.ts";
import { projectPath, startDeno } from "../support/process.ts";
import { checkOutRelease } from "../support/release.ts";
import { blockCore, keysOn, keysUpTo, startHost, STREAM, whereAre } from "./entity_nodes.ts";
import { natsTest, startNats } from "./nats_server.ts";
import { eventually, operate } from "./nodes.ts";

const PROGRAM = "tests/cluster/entity_node.ts";

/** A host named "released", which runs the code in `checkout`. */
async function spawnHost(nats: { url: string }, checkout: { path: string }) {
  await Deno.copyFile(projectPath(PROGRAM), `${checkout.path}/${PROGRAM}`);
  const old = startDeno(["run", "-RNE", PROGRAM, nats.url], { cwd: checkout.path });
  await Promise.race([
    old.stdout.reach(1),
    old.ended.then(() => Promise.reject(new Error(old.stderr.entries.join("\n")))),
  ]);
  return old;
}

natsTest("a released host and a new one share the keys of a name", async () => {
  await using nats = await startNats();
  using release = await checkOutRelease("0.2");
  await using old = await spawnHost(nats, release);
  await using node = await startHost(nats, "new");
  const { items } = node;
  const [[here], [there]] = [await keysOn(items, "new", 1), await keysOn(items, "released", 1)];

  await items.get(there).ready();
  items.get(there).tell.add(10);
  // The old host is sent the new one's `entity.self`, and calls that.
  await items.get(here).ask.addThrough(there, 3);
  assertEquals(
    [await items.get(there).ask.get(), await items.peek(there), await items.peek(here)],
    [7, 7, 3],
  );

  await items.get(there).ask.wakeAt(2e12);
  old.child.kill("SIGINT");
  await old.ended;
  const { ask } = items.get(there);
  assertEquals([await ask.where(), await ask.get(), await ask.alarm()], ["new", 7, 2e12]);
});

natsTest(
  "keys pass between a released host and a new one, in moves and after a kill",
  async (t) => {
    await using nats = await startNats();
    await using operator = await operate(nats);
    using release = await checkOutRelease("0.2");
    await using node = await startHost(nats, "new", { cores: 2, failureTimeout: 2500 });
    const { items } = node;
    // The second host gets the upper half of the partitions.
    const keys = keysUpTo(60).filter((key) => partitionOf(key) >= 512);
    const addAll = () => Promise.all(keys.map((key) => items.get(key).ask.add(1)));
    await addAll();
    const [deleted, sleeper] = keys;

    await t.step("a released host joins while a core of the new one is blocked", async () => {
      using block = await blockCore(node.engine);
      const early = addAll();
      await using _old = await spawnHost(nats, release);
      const free = keys.filter((key) => partitionOf(key) % 2 === 1);
      await eventually(async () => !(await whereAre(items, free)).includes("new"), 5000);
      const late = addAll();
      block[Symbol.dispose]();
      assertEquals([...await early, ...await late], [2, 3].flatMap((n) => keys.map(() => n)));
      await items.get(deleted).ask.remove();
      await items.get(sleeper).ask.wakeAt(Date.now() + 1000);
    });

    await t.step(
      "the new host finds its alarms and deletes its blanks once it is killed",
      async () => {
        await node.engine.logs.find(({ message }) => message.includes(`woken ${sleeper}`));
        // The map, and each key but the deleted one.
        await eventually(async () =>
          (await operator.streams.info(STREAM)).state.messages === keys.length
        );
        await items.get(sleeper).ask.put(3);
        assertEquals(await addAll(), keys.map((key) => key === deleted ? 1 : 4));
      },
    );

    await t.step("a released host takes over all that the new one has written", async () => {
      await using _old = await spawnHost(nats, release);
      await using caller = await startHost(nats, "caller", { entities: { host: false } });
      await items.get("absent").ask.get();
      await items.close();
      const totals = await Promise.all(
        [...keys, "absent"].map((key) => caller.items.get(key).ask.add(1)),
      );
      assertEquals(totals, [...keys.map((key) => key === deleted ? 2 : 5), 1]);
    });
  },
);
