// How entities meet one failure at a time. These wait for leases to lapse.

import { assert, assertEquals, assertRejects, assertStringIncludes } from "@std/assert";
import { AskError } from "@troupe/actors";
import { EntityStream } from "../../core/cluster/entities/jetstream/entity_stream.ts";
import { Entries } from "../../core/cluster/entities/jetstream/entries.ts";
import { PermanentError } from "../../core/cluster/nats/errors.ts";
import { Node } from "../../core/cluster/node.ts";
import { keysOn, keysUpTo, startHost, STREAM, whereAre } from "../cluster/entity_nodes.ts";
import { CHOSEN, natsTest, NEWER, startNats } from "../cluster/nats_server.ts";
import { eventually, operate, startNode } from "../cluster/nodes.ts";
import { startTrio } from "../cluster/trio.ts";
import { startDeno } from "../support/process.ts";

const failureTimeout = 2000;

/** A host in another process, named "far". */
async function spawnHost(nats: { url: string }) {
  const args = ["run", "--allow-read", "--allow-net", "tests/failover/entity_process.ts", nats.url];
  const process = startDeno(args);
  await Promise.race([
    process.stdout.find((line) => line === "ready"),
    process.ended.then(() => Promise.reject(new Error(process.stderr.entries.join("\n")))),
  ]);
  return process;
}

/** A way to a server that can keep what a client has sent, and deliver it later. */
function startDelay(nats: { port: number }) {
  const listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const sockets: Deno.Conn[] = [];
  let gate: PromiseWithResolvers<void> | undefined;
  let holdsLater = true;
  const uploads: Promise<unknown>[] = [];
  const serving = (async () => {
    for await (const near of listener) {
      const far = await Deno.connect({ hostname: "127.0.0.1", port: nats.port });
      const isHeld = gate === undefined || holdsLater;
      sockets.push(near, far);
      const held = new TransformStream({
        transform: async (bytes, out) => (isHeld && await gate?.promise, out.enqueue(bytes)),
      }, { highWaterMark: Infinity });
      // The server's side stays open when the client hangs up.
      const keep = { preventAbort: true, preventCancel: true, preventClose: true };
      near.readable.pipeTo(held.writable, keep).catch(() => {});
      uploads.push(held.readable.pipeTo(far.writable, keep).catch(() => {}));
      far.readable.pipeTo(near.writable, keep).catch(() => {});
    }
  })();
  return {
    url: `nats://127.0.0.1:${listener.addr.port}`,
    /** With `later: false`, connections that are made from now on pass. */
    hold({ later = true } = {}) {
      gate = Promise.withResolvers();
      holdsLater = later;
    },
    deliver: () => gate!.resolve(),
    async [Symbol.asyncDispose]() {
      listener.close();
      await serving;
      sockets.forEach((socket) => socket[Symbol.dispose]());
    },
  };
}

async function refusesLateSaves(nats: { url: string; port: number }, replicas: number) {
  await using delay = startDelay(nats);
  await using operator = await operate(nats);
  await using stale = await startHost(delay, "stale", { failureTimeout, replicas });
  await using heir = await startHost(nats, "heir", { replicas });
  const keys = await keysOn(heir.items, "stale", 2);
  await stale.items.get(keys[0]).ask.put("old");
  const arrived = operator.client.subscribe("troupe.default.entities.items.key.>");
  await operator.client.flush();
  delay.hold();
  // Its lease is good, so these leave the node. The second key has nothing stored.
  const saves = keys.map((key) =>
    stale.items.get(key).ask.put("stale").then(() => "saved", () => {})
  );
  await eventually(() =>
    whereAre(heir.items, keys).then((found) => found.every((node) => node === "heir"), () => false)
  );
  delay.deliver();
  let late = 0;
  for await (const message of arrived) {
    if (message.string().includes("stale") && ++late === 2) break;
  }
  assertEquals(await Promise.all(saves), [undefined, undefined]);
  // Had the server taken them, these would meet a changed entry.
  await Promise.all(keys.map((key) => heir.items.get(key).ask.append("!")));
  const states = await Promise.all(keys.map((key) => heir.items.get(key).ask.get()));
  assertEquals(states, [[..."old!"], ["!"]]);
  await keysOn(heir.items, "stale", 1);
}

// Flags ask for a long run of main.ts alone.
if (Deno.args.length === 0) {
  natsTest("one server refuses saves that arrive after their keys have moved", async () => {
    await using nats = await startNats();
    await refusesLateSaves(nats, 1);
  });

  natsTest("three servers refuse saves that arrive after their keys have moved", async () => {
    // Or the node would find a way around the delay.
    await using trio = await startTrio("", { program: NEWER, advertise: false });
    await refusesLateSaves(trio.servers[0], 3);
    const entities = { name: "few" };
    await using _first = await startHost(trio, "first", { replicas: 1, entities });
    await using second = await startHost(trio, "second", { replicas: 3, entities });
    await second.engine.logs.find(({ message }) => message.includes("1 of the 3 replicas"));
  }, NEWER);

  natsTest("a save that has failed cannot land behind its key's next load", async () => {
    await using nats = await startNats();
    await using delay = startDelay(nats);
    await using operator = await operate(nats);
    await using node = await startNode(delay, { failureTimeout });
    const stream = new EntityStream("open entities", "items", Node.partsOf(node.cluster as Node));
    await stream.open("open entities");
    let authorized = true;
    const entries = new Entries(stream, () => {
      if (!authorized) throw new PermanentError("it has given up");
      return { term: 0, fence: 0 };
    });
    const save = (byte: number, revision: number) =>
      entries.write("k", { state: Uint8Array.of(byte), alarm: undefined, revision }, {
        alarm: undefined,
        blank: revision === 0,
      });
    const revision = await save(1, 0);
    delay.hold({ later: false });
    const failing = assertRejects(() => save(2, revision));
    await node.engine.logs.find(({ message }) => message.includes("lost the connection"));
    authorized = false;
    await failing;
    authorized = true;
    const loaded = await entries.load("k");
    const arrived = operator.client.subscribe(stream.subjects.entry("k"), { max: 1 });
    await operator.client.flush();
    delay.deliver();
    await Array.fromAsync(arrived);
    assertEquals(loaded.state, Uint8Array.of(1));
    await save(3, loaded.revision);
  });

  natsTest("saves wait out a stall of both followers", async () => {
    await using trio = await startTrio("", { program: NEWER, advertise: false });
    await (await startHost(trio, "first", { replicas: 3 })).engine.stop();
    const leader = trio.servers[await trio.leaderOf(STREAM)];
    const followers = trio.servers.filter((server) => server !== leader);
    await using a = await startHost(leader, "a", { replicas: 3 });
    const addAll = () => Promise.all(keysUpTo(5).map((key) => a.items.get(key).ask.add(1)));
    await addAll();
    for (const server of followers) server.signal("SIGSTOP");
    const saves = addAll();
    // Each save is sent again after 2.5 s. From 2.11 that is refused, as one that is in flight.
    await Promise.race([saves, a.engine.sleep(3500)]);
    for (const server of followers) server.signal("SIGCONT");
    assertEquals([await saves, await addAll()], [[2, 2, 2, 2, 2], [3, 3, 3, 3, 3]]);
  }, NEWER);

  natsTest("keys() is not read from a replica that is catching up", async () => {
    await using trio = await startTrio("", { program: NEWER, advertise: false });
    await (await startHost(trio, "first", { replicas: 3 })).engine.stop();
    const leader = trio.servers[await trio.leaderOf(STREAM)];
    const behind = trio.servers.find((server) => server !== leader)!;
    await using a = await startHost(leader, "a", { replicas: 3 });
    await a.items.get("deleted").ask.put(1);
    await trio.whole();
    behind.signal("SIGINT");
    await behind.log().find((line) => line.includes("Server Exiting"));
    await behind.kill();
    const keys = keysUpTo(200);
    await Promise.all(keys.map((key) => a.items.get(key).ask.put("x".repeat(400_000))));
    await a.items.get("deleted").ask.remove();
    await behind.revive();
    let caughtUp = false;
    const listAll = async () => {
      do assertEquals(new Set(await Array.fromAsync(a.items.keys())), new Set(keys)); while (
        !caughtUp
      );
    };
    await Promise.all([trio.whole().then(() => caughtUp = true), listAll(), listAll(), listAll()]);
  }, NEWER);

  natsTest("keys() misses no key that is saved all the while", async () => {
    await using nats = await startNats({ program: NEWER });
    await using a = await startHost(nats, "a");
    const keys = keysUpTo(4);
    await Promise.all(keys.map((key) => a.items.get(key).ask.add(1)));
    let done = false;
    const saving = keys.map(async (key) => {
      while (!done) await a.items.get(key).ask.add(1);
    });
    const counts = new Set<number>();
    for (let n = 0; n < 500; n++) counts.add((await Array.fromAsync(a.items.keys())).length);
    done = true;
    await Promise.all(saving);
    assertEquals([...counts], [keys.length]);
  }, NEWER);

  if (!CHOSEN) {
    natsTest("replicas on servers that cannot fence are refused, and nothing is made", async () => {
      await using trio = await startTrio();
      const opening = () => startHost(trio, "a", { replicas: 3 });
      await assertRejects(opening, Error, "Use 2.9.21 or later");
      assert(!(await trio.whole()).has(STREAM));
      await using operator = await operate(trio);
      await operator.streams.add({ name: STREAM, num_replicas: 3 });
      await assertRejects(
        () => startHost(trio, "a", { replicas: 1 }),
        Error,
        "Use 2.9.21 or later",
      );
    });
  }

  natsTest("a node that thaws cannot save, and is a host again", async () => {
    await using nats = await startNats();
    await using near = await startHost(nats, "near", { failureTimeout });
    await using far = await spawnHost(nats);
    const [key] = await keysOn(near.items, "far", 1);
    const item = near.items.get(key);
    await item.ask.put("before");
    const lost = item.ask.putAfter(1000, "stale").catch((error) => error);
    await far.stdout.find((line) => line.includes("waiting"));
    far.child.kill("SIGSTOP");
    assertEquals([(await lost).reason, (await lost).mayHaveRun], ["unreachable", true]);
    assertEquals(await item.ask.where(), "near");
    far.child.kill("SIGCONT");
    assertStringIncludes(await far.stdout.find((line) => line.includes("outcome")), "lost its key");
    await eventually(async () => (await whereAre(near.items, keysUpTo(20))).includes("far"));
    assertEquals(await item.ask.get(), "before");
  });

  natsTest("a killed node's keys and alarms go on, and mail for a silent node waits", async () => {
    await using nats = await startNats();
    await using near = await startHost(nats, "near", { failureTimeout });
    await using far = await spawnHost(nats);
    const [key, sleeper] = await keysOn(near.items, "far", 2);
    const item = near.items.get(key);
    await item.ask.add(1);
    await near.items.get(sleeper).ask.wakeAt(Date.now() + 1000);
    await far[Symbol.asyncDispose]();
    const early = assertRejects(() => item.ask.add(10), AskError);
    await near.engine.sleep(failureTimeout / 2);
    assertEquals(await item.ask.add(1), 2);
    assertEquals((await early).mayHaveRun, true);
    await near.engine.logs.find(({ message }) => message.includes(`woken ${sleeper}`));
  });

  natsTest("saves wait for a server that restarts, and hosts go on if it was wiped", async () => {
    await using nats = await startNats();
    await using a = await startHost(nats, "a", { failureTimeout: 8000 });
    await using b = await startHost(nats, "b");
    const keys = keysUpTo(20);
    const addAll = () => Promise.all(keys.map((key) => a.items.get(key).ask.add(1)));
    await addAll();
    await nats.kill();
    const waiting = addAll();
    await nats.revive();
    assertEquals(await waiting, keys.map(() => 2));
    await nats.kill();
    await nats.revive({ wiped: true });
    await eventually(() => addAll().then((totals) => totals.every((n) => n > 2), () => false));
    await eventually(() =>
      whereAre(b.items, keys).then((all) => new Set(all).size === 2, () => false)
    );
  });

  natsTest("when the account is full, saves fail and the rest goes on", async () => {
    const limits =
      "accounts { A { jetstream { max_file: 2MB }, users: [{ user: u, password: p }] } }";
    await using nats = await startNats({ config: `${limits}\nno_auth_user: u` });
    await using a = await startHost(nats, "a");
    const big = new Uint8Array(100_000);
    let saved = 0;
    const fill = async () => {
      for (; saved < 100; saved++) await a.items.get(`key ${saved}`).ask.put(big);
    };
    await assertRejects(fill, Error, "storage is full");
    await using b = await startHost(nats, "b");
    await a.engine.stop();
    for (const key of keysUpTo(saved)) assertEquals(await b.items.get(key).ask.get(), big);
    await Promise.all(keysUpTo(3).map((key) => b.items.get(key).ask.remove()));
    await b.items.get("more").ask.put(big);
  });
}
