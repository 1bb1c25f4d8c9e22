import { assert, assertEquals } from "@std/assert";
import { natsTest, startNats } from "../cluster/nats_server.ts";
import { eventually } from "../cluster/nodes.ts";
import { spawnReleased } from "../cluster/released.ts";
import { range } from "../support/values.ts";
import { traceIdOf } from "./actors.ts";
import { CONSUMER, ERROR, SERVER, startCollector } from "./collector.ts";

natsTest("traces follow mail from node to node", async (t) => {
  await using nats = await startNats();
  await using old = await spawnReleased({ servers: nats.url });
  await old.run("expose", "old");
  await using collector = startCollector();
  const seen = await collector.run(["tests/tracing/in_cluster.ts", nats.url]);
  const { under, within } = collector;
  const baggage = { user: "Ada, é; a=b\n" };

  await t.step("400 concurrent requests, there and back, give 400 whole traces", () => {
    for (const id of range(400)) {
      assertEquals(under(`request ${id}`), ["Front.request(Back.echo, step(Back.work(own)))"]);
      assertEquals(within(`request ${id}`).find(({ name }) => name === "own")!.attributes, { id });
    }
    assertEquals([collector.strays(), seen.errors], [[], []]);
    for (const name of ["joining", "joining too", "consuming"]) assertEquals(under(name), []);
  });

  await t.step("forwards, streams, groups and failures are as within an engine", () => {
    assertEquals(under("forward"), ["Front.pass(Back.echo)"]);
    assertEquals(under("stream"), ["Back.count(item, item)"]);
    assertEquals(under("group"), ["Back.echo"]);
    assertEquals(within("throw").map(({ kind, status }) => [kind, status?.code]), [[
      SERVER,
      ERROR,
    ]]);
    assert(!collector.bodies.join().includes("a secret"));
  });

  await t.step("baggage goes along, and too much of it does not lose the trace", () => {
    assertEquals(seen.sampled, { traceId: within("baggage")[0].traceId, baggage });
    assertEquals(seen.unsampled, { traceId: traceIdOf(0), baggage });
    assertEquals(seen.heavy, traceIdOf(0));
  });

  await t.step("each tell has its own sender's context, or none", () => {
    const expected = range(100).flatMap((n) => [
      ...range(2).map(() => ({ traceId: traceIdOf(n) })),
      ...n % 3 === 0 ? [{}] : [],
    ]);
    assertEquals(seen.mixed, expected);
  });

  await t.step("a queue's message is in the trace that added it, with a span for each try", () => {
    const [{ attributes, kind, traceId }] = within("queue");
    assertEquals([under("queue"), kind], [["Back.note"], CONSUMER]);
    assertEquals(attributes["messaging.destination.name"], "jobs");
    assertEquals(seen.jobs, [{ traceId, baggage }, {}]);
    assertEquals(within("failed job").map(({ status }) => status?.code), [ERROR, ERROR]);
    assertEquals(seen.aside, ["fail", []]);
  });

  await t.step("what a queue's handler sends does not pass for that queue's mail", () => {
    const [{ attributes, kind }] = within("audit");
    assertEquals([kind, attributes["messaging.destination.name"]], [SERVER, undefined]);
  });

  await t.step(
    "an entity's mail keeps its trace while it waits for a host, and as keys move",
    () => {
      for (const id of range(seen.carts)) {
        assertEquals(under(`cart ${id}`), ["Cart.put(Back.look)"]);
      }
      assertEquals([under("hosting"), under("handing over")], [[], []]);
      assertEquals(seen.restless, { traceId: traceIdOf(2), baggage });
    },
  );

  await t.step("a node that does not trace takes the mail, and drops its context", () => {
    assertEquals([seen.plain, under("plain node")], [{}, []]);
  });

  await t.step("so does a released node, also from a queue", async () => {
    assertEquals([seen.released, seen.releasedItems], ["asked", range(100)]);
    await old.run("consume", "old jobs");
    await eventually(async () => (await old.run("notes")).length === 3);
    assertEquals(await old.run("notes"), ["told", "untraced", "queued"]);
    assertEquals(await old.run("malformed"), 0);
  });
});
