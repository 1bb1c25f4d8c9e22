// Entities on a JetStream that cannot read its files, is nearly full, or is behind a slow link.

import { assert, assertEquals, assertRejects } from "@std/assert";
import { setTimeout as sleep } from "node:timers/promises";
import { keysUpTo, startHost, STREAM, warningsOf } from "./entity_nodes.ts";
import { CHOSEN, natsTest, NEWER, startCable, startNats } from "./nats_server.ts";
import { eventually, operate } from "./nodes.ts";

const MAP = "troupe.default.entities.items.map";

/** The next host then fences every key, as it does once a node has been lost. */
async function loseMap(nats: { url: string }) {
  await using operator = await operate(nats);
  const map = await operator.streams.getMessage(STREAM, { last_by_subj: MAP });
  await operator.streams.deleteMessage(STREAM, map!.seq, false);
}

/** Until the result is disposed of, opening that file fails, and not as missing. */
function makeUnreadable(path: string) {
  Deno.renameSync(path, `${path}.aside`);
  Deno.symlinkSync(path, path);
  return { [Symbol.dispose]: () => Deno.renameSync(`${path}.aside`, path) };
}

for (const count of [10, 5000]) {
  natsTest(`what a server cannot read is not taken for absent, beside ${count} keys`, async () => {
    await using nats = await startNats({ program: NEWER });
    const keys = keysUpTo(8);
    const others = keysUpTo(count).map((key) => `other ${key}`);
    {
      await using first = await startHost(nats, "first", { failureTimeout: 2000 });
      await Promise.all(keys.map((key) => first.items.get(key).ask.put(key)));
      await first.items.get("sleeper").ask.wakeOnStop();
      await first.items.close();
      // After these, the stream goes on in a second file.
      await using operator = await operate(nats);
      for (let n = 0; n < 10; n++) {
        await operator.client.request(`${MAP}-filler`, new Uint8Array(900_000), { timeout: 9000 });
      }
      await loseMap(nats);
    }
    nats.signal("SIGINT");
    await nats.log().find((line) => line.includes("Server Exiting"));
    await nats.kill();
    await nats.revive();
    // 2.15 reads the file as it starts, and keeps it in memory for 10 s.
    if (CHOSEN) await sleep(12_000);
    using fault = new DisposableStack();
    fault.use(makeUnreadable(`${nats.storage}/jetstream/$G/streams/${STREAM}/msgs/1.blk`));
    await using node = await startHost(nats, "second");
    const { items } = node;
    for (let at = 0; at < count; at += 500) {
      await Promise.all(others.slice(at, at + 500).map((key) => items.get(key).ask.put(1)));
    }
    await Promise.all([
      assertRejects(() => items.get(keys[0]).ask.get(), Error, "cannot read it"),
      assertRejects(() => items.get(keys[1]).ask.put("new"), Error, "cannot read it"),
      assertRejects(() => items.peek(keys[2]), Error, "cannot read it"),
      assertRejects(() => Array.fromAsync(items.keys()), Error, "cannot read it"),
    ]);
    // A fault that passes in time only delays a load.
    const states = Promise.all(keys.map((key) => items.get(key).ask.get()));
    await sleep(100);
    fault.dispose();
    assertEquals(await states, keys);
    await node.engine.logs.find(({ message }) => message.includes("woken sleeper"));
    const listed = await Array.fromAsync(items.keys());
    assertEquals(listed.sort(), [...keys, ...others, "sleeper"].sort());
  }, NEWER);
}

for (const limit of [{ max_bytes: 300_000 }, { max_msgs: 200 }]) {
  natsTest(`reads of absent keys leave the room of ${Object.keys(limit)} to saves`, async () => {
    await using nats = await startNats();
    await using operator = await operate(nats);
    await (await startHost(nats, "first")).engine.stop();
    await loseMap(nats);
    await operator.streams.update(STREAM, limit);
    const messages = async () => (await operator.streams.info(STREAM)).state.messages;
    await using a = await startHost(nats, "a");
    const readAbsent = async (prefix: string) => {
      const reads = keysUpTo(1500).map((key) => a.items.get(prefix + key).ask.get());
      assertEquals(new Set(await Promise.all(reads)), new Set([undefined]));
    };
    await readAbsent("early ");
    assert(await messages() < 50);
    const state = "x".repeat(10_000);
    for (const key of keysUpTo(24)) await a.items.get(key).ask.put(state);
    // A refused save must not leave its key's blank behind either.
    for (const key of keysUpTo(20)) {
      await a.items.get(`early ${key}`).ask.put(state.repeat(5)).catch(() => {});
      await a.items.get(`early ${key}`).ask.remove();
    }
    await readAbsent("late ");
    await using b = await startHost(nats, "b");
    await a.engine.stop();
    await eventually(async () => await messages() === 24 + 1);
    assertEquals(await b.items.get("key 0").ask.get(), state);
  });
}

natsTest("bursts of large states on a slow link cost a host nothing but time", async () => {
  await using nats = await startNats();
  await using cable = startCable(nats);
  cable.throttle(12_500_000);
  await using node = await startHost(cable, "a", { failureTimeout: 3000 });
  const keys = keysUpTo(30);
  const { items } = node;
  await Promise.all(keys.map((key) => items.get(key).ask.put(key.padEnd(900_000))));
  const peeked = await Promise.all(keys.map((key) => items.peek(key) as Promise<string>));
  assertEquals(peeked.map((state) => state.trim()), keys);
  await items.close();
  await using next = await startHost(cable, "b");
  await Promise.all(keys.map((key) => next.items.get(key).ask.where()));
  const warnings = [...warningsOf(node.engine), ...warningsOf(next.engine)];
  assertEquals(warnings.filter((warning) => warning.includes("lost")), []);
});
