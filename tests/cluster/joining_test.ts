import { assert, assertEquals, assertRejects, assertStrictEquals, assertThrows } from "@std/assert";
import { jetstreamManager } from "@nats-io/jetstream";
import { Kvm } from "@nats-io/kv";
import { connect, nkeys } from "@nats-io/transport-node";
import { joinCluster } from "@troupe/actors/cluster";
import { startEngine } from "../support/engine.ts";
import { assertRefused } from "../support/puppet.ts";
import { Flaky, Subtarget, Target } from "./actors.ts";
import { natsTest, startNats } from "./nats_server.ts";
import { startNode, visit } from "./nodes.ts";

natsTest(
  "credentials are passed on, and wrong ones fail the join without being shown",
  async () => {
    const key = nkeys.createUser();
    const users = `[{ user: ada, password: "s3:cret" }, { nkey: ${key.getPublicKey()} }]`;
    await using nats = await startNats({ config: `authorization { users: ${users} }` });
    const servers = nats.url;
    await visit({ servers, user: "ada", pass: "s3:cret" });
    await visit({ servers: servers.replace("//", "//ada:s3%3Acret@") });
    await visit({ servers, nkey: new TextDecoder().decode(key.getSeed()) });
    const wrong = [{}, { user: "ada", pass: "hunter2" }, {
      servers: servers.replace("//", "//hunter2@"),
    }];
    for (const options of wrong) {
      const error = await assertRejects(() => visit({ servers, ...options }), Error, "credentials");
      assert(!Deno.inspect(error).includes("hunter2"));
    }
    await using guarded = await startNats({ config: "authorization { token: sesame }" });
    await visit({ servers: guarded.url, token: "sesame" });

    // Now and then the server resets such a connection, which must not end the process.
    await using engine = await startEngine({ cores: 1 });
    for (let attempt = 0; attempt < 100; attempt++) {
      await assertRejects(() => joinCluster(engine, { servers: guarded.url, name: "stranger" }));
    }
  },
);

natsTest("a server that is down or has no JetStream fails the join, and says so", async () => {
  await using nats = await startNats({ jetstream: false });
  await assertRejects(() => visit({ servers: nats.url }), Error, "nats-server -js");
  await nats.kill();
  await assertRejects(() => visit({ servers: nats.url }), Error, `${nats.url} cannot be reached`);
});

natsTest("names", async (t) => {
  await using nats = await startNats();
  await using one = await startNode(nats);
  await using other = await startNode(nats);
  const target = await one.engine.spawn(Subtarget);

  await t.step("any text is a name of its own", async () => {
    const names = [
      "a.b",
      "a_2eb",
      "a b",
      "A.B",
      "*",
      ">",
      "é😀",
      "a\r\nPUB x 0\r\n",
      "x".repeat(128),
    ];
    for (const name of names) {
      assertEquals(await other.cluster.lookup(Target, name), undefined);
      const ref = await one.engine.spawn(Target);
      await ref.ask.note(name);
      await one.cluster.expose(name, ref);
    }
    for (const name of names) assertEquals(await (await other.find(name)).ask.notes(), [name]);
    for (const name of ["", "x".repeat(129), "\ud800"]) {
      await assertRejects(() => one.cluster.expose(name, target), TypeError, "1 to 128 bytes");
    }
  });

  await t.step("of those who race for a name, one wins", async () => {
    const refs = [target, await other.engine.spawn(Target)];
    const tries = [0, 1, 0, 1].map((n) => [one, other][n].cluster.expose("prize", refs[n]));
    const outcomes = await Promise.allSettled(tries);
    assertEquals(outcomes.filter(({ status }) => status === "fulfilled").length, 1);
    assertEquals(await (await other.find("prize")).ask.echo(1), 1);
  });

  await t.step("a lookup checks the class, and gives the actor itself at home", async () => {
    await using _name = await one.cluster.expose("typed", target);
    assertStrictEquals(await one.cluster.lookup(Target, "typed"), target);
    assertEquals(await (await other.cluster.lookup(Subtarget, "typed"))?.ask.echo(1), 1);
    await assertRejects(() => other.cluster.lookup(Flaky, "typed"), TypeError, 'is a "Subtarget"');
  });

  await t.step("a name is free once it is closed, or its actor has stopped", async () => {
    const first = await one.cluster.expose("passed", target);
    await first.close();
    const heir = await other.engine.spawn(Target);
    const second = await other.cluster.expose("passed", heir);
    await heir.stop();
    await other.cluster.expose("passed", await other.engine.spawn(Target));
    assertEquals([await first.closed, await second.closed], [{ kind: "local" }, {
      kind: "stopped",
    }]);
    await assertRefused(other.cluster.expose("late", heir), "stopped");
  });

  await t.step("only an actor of this node, with allowed methods, can be exposed", async () => {
    const [flaky, remote] = [await one.engine.spawn(Flaky), await other.find("a.b")];
    await assertRejects(() => one.cluster.expose("x", flaky), TypeError, "cluster.allow(Flaky");
    await assertRejects(() => other.cluster.expose("x", remote), TypeError, "on another node");
    // @ts-expect-error A hook is no message.
    assertThrows(() => one.cluster.allow(Flaky, ["onStop"]), TypeError, "onStop");
  });

  await t.step("namespaces are apart, and each has one failureTimeout", async () => {
    await using apart = await startNode(nats, { namespace: "Other one", failureTimeout: 9000 });
    assertEquals(await apart.cluster.lookup(Target, "a.b"), undefined);
    await assertRejects(() => startNode(nats, { failureTimeout: 9000 }), RangeError, "is 5000");
  });

  await t.step("an engine is in one cluster at a time, and can join again", async () => {
    const options = { servers: nats.url, name: "again" };
    const old = await other.find("a.b");
    await assertRejects(() => joinCluster(other.engine, options), Error, "is in one");
    await other.cluster.close();
    await assertRejects(() => other.cluster.lookup(Target, "a.b"), Error, "has left");
    const cluster = await joinCluster(other.engine, options);
    assertEquals(await (await cluster.lookup(Target, "a.b"))?.ask.echo(1), 1);
    await assertRefused(old.ask.echo(1), "unreachable");
  });
});

Deno.test("a wrong option is named", async () => {
  await using engine = await startEngine({ cores: 1 });
  const wrong = {
    servers: [],
    name: "",
    namespace: "",
    pass: 1,
    failureTimeout: 1,
    bufferLimit: 0,
    replicas: 0.5,
  };
  for (const [option, value] of Object.entries(wrong)) {
    const options = { servers: "127.0.0.1:0", name: "node", [option]: value };
    await assertRejects(() => joinCluster(engine, options), Error, `cluster: ${option} `);
  }
});

natsTest("the nodes can be listed while their entries are being renewed", async () => {
  await using nats = await startNats();
  await using here = await startNode(nats, { namespace: "busy" });
  await using client = await connect({ servers: nats.url });
  const kv = await new Kvm(client).open("troupe_busy");
  const { streams } = await jetstreamManager(client);
  const entry = await streams.getMessage("KV_troupe_busy", {
    last_by_subj: "$KV.troupe_busy.node.*",
  });
  const value = entry!.data;
  await client.request("$KV.troupe_busy.node.not~a~key", value);
  let listing = true;
  const twins = ["node.a", "node.b"];
  await Promise.all(twins.map((twin) => kv.put(twin, value)));
  const renewals = twins.map(async (twin) => {
    while (listing) await kv.put(twin, value);
  });
  for (let left = 100; left > 0; left--) {
    assertEquals(await here.cluster.nodes(), ["here", "here", "here"]);
  }
  listing = false;
  await Promise.all(renewals);
});
