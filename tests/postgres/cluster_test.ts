import { assert, assertEquals, assertRejects } from "@std/assert";
import { type ClusterEntitiesOptions, joinCluster } from "@troupe/actors/cluster";
import type { Entities } from "@troupe/actors/entities";
import { postgres } from "@troupe/actors/postgres";
import { natsTest, startCable, startNats } from "../cluster/nats_server.ts";
import { eventually, operate, SHORT } from "../cluster/nodes.ts";
import { agreesWithModel } from "../entities/collection_model.ts";
import { TransactionalShelf } from "../entities/shelf.ts";
import { startEngine } from "../support/engine.ts";
import { lacksPostgres, postgresTest, startPostgres } from "../support/postgres.ts";
import { range } from "../support/values.ts";
import { audit, book, Booking, METHODS, NAMES, Register } from "../workflows/bookings/bookings.ts";
import { startProxy } from "./proxy.ts";
import { Courier, openTallies, Tally, TALLY_METHODS } from "./tally.ts";

const KEYS = range(40).map((n) => `key ${n}`);

async function startServers() {
  await using held = new AsyncDisposableStack();
  const [nats, server] = [held.use(await startNats()), held.use(await startPostgres())];
  const all = held.move();

  async function join(name: string, servers = nats.url, namespace?: string) {
    const engine = all.use(await startEngine());
    const cluster = await joinCluster(engine, {
      servers,
      name,
      namespace,
      failureTimeout: 2 * SHORT,
    });
    cluster.allow(Tally, TALLY_METHODS);
    cluster.allow(TransactionalShelf, ["run"]);
    const open = (options: Partial<ClusterEntitiesOptions> = {}) =>
      cluster.entities(Tally, {
        name: "tallies",
        args: [name],
        store: postgres(server.url),
        ...options,
      });
    return { engine, cluster, open };
  }
  async function host(name: string, options?: Partial<ClusterEntitiesOptions>, servers?: string) {
    const node = await join(name, servers);
    return { ...node, tallies: await node.open(options) };
  }
  return { nats, server, join, host, [Symbol.asyncDispose]: () => all.disposeAsync() };
}

function test(
  name: string,
  fn: (scene: Awaited<ReturnType<typeof startServers>>) => Promise<void>,
) {
  if (lacksPostgres()) return postgresTest(name, () => Promise.resolve());
  natsTest(name, async () => {
    await using scene = await startServers();
    await fn(scene);
  });
}

const keyOn = (tallies: Entities<Tally>, node: string, prefix = "on") =>
  eventually(async () => {
    const keys = range(20).map((n) => `${prefix} ${n}`);
    const places = await Promise.all(keys.map((key) => tallies.get(key).ask.where()));
    return keys[places.indexOf(node)];
  });

test("collections and indexes agree with a model over two nodes", async ({ join, nats, server }) => {
  const nodes = [await join("a"), await join("b")];
  const options = { name: "shelves", store: postgres(server.url) };
  const [shelves] = await Promise.all(
    nodes.map(({ cluster }) => cluster.entities(TransactionalShelf, options)),
  );
  await agreesWithModel(shelves, true, 4);
  assertEquals((await shelves.stats()).ready, true);
  await using operator = await operate(nats);
  assertEquals(await Array.fromAsync(operator.streams.names()), ["KV_troupe_default"]);
  await Promise.all(nodes.map(({ engine }) => engine.stop()));
  assertEquals(nodes.flatMap(({ engine }) => engine.logs.entries), []);
  assertEquals(await server.sql("SELECT count(*) FROM troupe.hosts WHERE retired IS NULL"), ["0"]);
});

test("a message is told to its key's node, and is found there if it is not", async (scene) => {
  await using operator = await operate(scene.nats);
  const notices = operator.client.subscribe("troupe.default.node.*");
  const { tallies } = await scene.host("a");
  const b = await scene.host("b");
  const theirs = await b.open({ name: "theirs" });
  const [from, to] = [await keyOn(tallies, "a"), await keyOn(tallies, "b")];
  // Each hop needs the one before, so without notices they would take a sweep each: over a minute.
  await tallies.get(from).ask.bounce(to, 200);
  await tallies.get(to).with({ timeout: 20_000 }).ask.reach(100);
  await tallies.get(from).ask.give("far", 1, "theirs");
  await theirs.get("far").ask.reach(1);
  for await (const { subject } of notices) if (subject.endsWith("mail=theirs=")) break;

  // A process that is no node sends none.
  await using engine = await startEngine({ cores: 1 });
  await (await openTallies(engine, scene.server.url, { name: "alone" })).get("x").ask.give(to, 1);
  await tallies.get(to).ask.reach(101);
});

test("keys move with their alarms and messages, each handled once", async ({ host, server }) => {
  const first = await host("a");
  const at = Date.now() + 3000;
  await Promise.all(KEYS.flatMap((key) => {
    const tally = first.tallies.get(key);
    return [tally.ask.addAt(at), tally.with({ at }).enqueue.add(1)];
  }));
  await Promise.all(KEYS.map((key, n) => first.tallies.get(key).ask.bounce(KEYS[n ^ 1], 100)));
  const second = await host("b");
  await keyOn(second.tallies, "b");
  await first.engine.stop();
  const { tallies } = await host("c");
  await Promise.all(KEYS.map((key) => tallies.get(key).ask.reach(102)));
  assertEquals(await Promise.all(KEYS.map((key) => tallies.peek(key))), KEYS.map(() => 102));
  assertEquals(await server.sql("SELECT count(*) FROM troupe.messages"), ["0"]);
});

test("the late commit of a node that was cut off and replaced does nothing", async (scene) => {
  await using proxy = await startProxy(scene.server);
  await using cable = startCable(scene.nats);
  const { tallies } = await scene.host("a");
  const old = await scene.host("b", { store: postgres(proxy.url) }, cable.url);
  const key = await keyOn(tallies, "b");
  const struck = proxy.strike(key, "delay request").finally(proxy.cut);
  const refused = assertRejects(() => old.tallies.get(key).ask.add(1));
  const deliver = await struck;
  cable.cut();
  await eventually(async () => await tallies.get(key).ask.where().catch(() => {}) === "a");
  await deliver();
  assertEquals(await tallies.peek(key), undefined);
  proxy.mend();
  cable.mend();
  await refused;
  assertEquals(await tallies.get(await keyOn(tallies, "b")).ask.add(1), 1);
  await old.engine.stop();
});

test("a node that alone is cut off from the server gives up its keys", async (scene) => {
  await using proxy = await startProxy(scene.server);
  const { tallies } = await scene.host("a");
  const store = postgres(proxy.url, { outageTimeout: 2000 });
  const { engine } = await scene.host("b", { store });
  const key = await keyOn(tallies, "b");
  await tallies.get(key).ask.add(1);
  proxy.cut();
  await engine.logs.find(({ message }) => message.includes("other nodes can"));
  assertEquals([await tallies.get(key).ask.add(1), await tallies.get(key).ask.where()], [2, "a"]);
  proxy.mend();
  await keyOn(tallies, "b");
  await engine.stop();
});

test("runs move as they work, sleep and wait, and end rightly", async ({ join, server }) => {
  const store = postgres(server.url);
  const host = async (name: string) => {
    const { engine, cluster } = await join(name);
    cluster.allow(Register, [...METHODS.registers]);
    cluster.allow(Booking, [...METHODS.bookings]);
    const registers = await cluster.entities(Register, { name: NAMES.registers, store });
    const bookings = await cluster.entities(Booking, { name: NAMES.bookings, store });
    return { engine, registers, bookings };
  };
  const first = await host("a");
  await Promise.all(range(30).map((n) => first.bookings.get(`${n}`).ask.start(n)));
  const second = await host("b");
  const booking = Promise.all(range(60).map((n) => book(second.engine, second, n)));
  await first.engine.stop();
  await booking;
  await audit(second.engine, second, range(60));
});

test("stats count the whole store on each node, and tell of an outage", async (scene) => {
  const [a, b] = [await scene.host("a"), await scene.host("b")];
  const caller = await scene.host("caller", { host: false });
  const nodes = [a, b, caller];
  const all = () => Promise.all(nodes.map(({ tallies }) => tallies.stats()));
  const keys = [await keyOn(a.tallies, "a"), await keyOn(a.tallies, "b")];
  const at = Date.now() + 1e9;
  for (const key of [...keys, ...keys]) await caller.tallies.get(key).with({ at }).enqueue.add(1);
  await scene.server.sql("UPDATE troupe.messages SET due = NULL WHERE serial = 1");
  const stats = await eventually(async () => {
    const stats = await all();
    return stats.every(({ ready, setAside }) => ready && setAside === 1) ? stats : undefined;
  });
  assertEquals(stats.map(({ queued, overdue, commits }) => [queued, overdue, commits]), [
    [3, 0, 2],
    [3, 0, 2],
    [3, 0, 0],
  ]);
  assertEquals((await b.engine.stats()).entities!.tallies.queued, 3);

  await scene.server.kill();
  await eventually(async () => (await all()).every(({ ready }) => !ready));
  await scene.server.revive();
  await eventually(async () => (await all()).every(({ ready }) => ready));
});

test("nodes ride out a restart, and start over if commits were lost", async ({ host, server }) => {
  const [{ tallies }, second] = [await host("a"), await host("b")];
  const key = await keyOn(tallies, "b");
  const add = () => Promise.all(KEYS.map((key) => tallies.get(key).ask.add(1)));
  await server.kill();
  const adding = add();
  await server.revive();
  assertEquals([await adding, await tallies.get(key).ask.add(1)], [KEYS.map(() => 1), 1]);
  await server.sql("UPDATE troupe.hosts SET batch = 0; DELETE FROM troupe.entities");
  await second.engine.logs.find(({ message }) => message.includes("has lost commits"));
  assertEquals(await eventually(() => tallies.get(key).ask.add(5).catch(() => {})), 5);
});

test("a handle works on a node that knows nothing of the store", async ({ host, join }) => {
  const [first, stranger] = [await host("a"), await join("stranger")];
  stranger.cluster.allow(Courier, ["use"]);
  await stranger.cluster.expose("courier", await stranger.engine.spawn(Courier));
  const courier = await eventually(() => first.cluster.lookup(Courier, "courier"));
  assertEquals(await courier.ask.use(first.tallies), [1, 1, ["sent"], true]);
  const own = await stranger.open();
  assertEquals([await own.get("sent").ask.add(1), await own.peek("sent")], [2, 2]);
});

test("a name has one store, and one cluster or process", async ({ host, join, server }) => {
  await using engine = await startEngine({ cores: 1 });
  const alone = await openTallies(engine, server.url);
  await alone.get("a").ask.add(7);
  const [first, second] = [await join("a"), await join("b")];
  await assertRejects(first.open, Deno.errors.Busy, "another process has the name");
  await alone.close();
  const tallies = await first.open();
  assertEquals(await tallies.get("a").ask.get(), 7);

  await assertRejects(() => openTallies(engine, server.url), Deno.errors.Busy, 'cluster "default"');
  await assertRejects((await join("c", undefined, "other")).open, Deno.errors.Busy);
  for (const host of [true, false]) {
    for (const store of [undefined, postgres(server.url, { schema: "other" })]) {
      await assertRejects(() => second.open({ store, host }), TypeError, "the same store option");
    }
  }
  const store = new URL(server.url);
  const error = await assertRejects(() => second.open({ store }), TypeError, "postgres(url)");
  assert(!error.message.includes(server.password));
  assertEquals(await (await second.open({ host: false })).get("a").ask.get(), 7);
  await host("d", { name: "plain", store: undefined });
  await assertRejects(() => second.open({ name: "plain" }), TypeError, "hosts them in JetStream");

  await tallies.close();
  assertEquals(await (await openTallies(engine, server.url)).get("a").ask.get(), 7);
});
