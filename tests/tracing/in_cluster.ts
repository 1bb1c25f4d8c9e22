// Makes one trace for each step of cluster_test.ts, and prints what the handlers saw.

import { trace } from "@troupe/actors/tracing";
import type { Target } from "../cluster/actors.ts";
import { eventually, startNode } from "../cluster/nodes.ts";
import { range } from "../support/values.ts";
import { Back, Cart, Front, traced, unsampled, withBaggage } from "./actors.ts";

const nats = { url: Deno.args[0] };
const ignore = () => {};
const seen: Record<string, unknown> = {};
const baggage = { user: "Ada, é; a=b\n" };

async function join(name: string, isTraced: boolean) {
  const node = await startNode(nats, { name });
  if (isTraced) await trace(node.engine);
  node.cluster.allow(Back, ["echo", "look", "note", "seen", "work", "count", "fail"]);
  node.cluster.allow(Front, ["request", "look", "pass", "audit"]);
  node.cluster.allow(Cart, ["put", "spin", "lastSpin"]);
  return node;
}

// Joining within a trace must not make a node's later mail a part of it.
await using here = await traced("joining", () => join("here", true));
await using there = await traced("joining too", () => join("there", true));
await using plain = await join("plain", false);

// Mail for `front` goes there, and what that sends comes back here.
const back = await here.engine.spawn(Back);
await here.cluster.expose("back", back);
const farBack = await eventually(() => there.cluster.lookup(Back, "back"));
await there.cluster.expose("front", await there.engine.spawn(Front, { args: [farBack] }));
const front = await eventually(() => here.cluster.lookup(Front, "front"));

await Promise.all(range(400).map((id) => traced(`request ${id}`, () => front.ask.request(id))));
await traced("forward", () => front.ask.pass("a secret"));
await traced("stream", () => Array.fromAsync(farBack.ask.count(2)));
await traced("throw", () => farBack.ask.fail("a secret").catch(ignore));

seen.sampled = await withBaggage(baggage, () => traced("baggage", () => front.ask.look()));
seen.unsampled = await unsampled(0, () => withBaggage(baggage, () => front.ask.look()));
const heavy = Object.fromEntries(range(20).map((n) => [`key${n}`, "x".repeat(2000)]));
seen.heavy = (await unsampled(0, () => withBaggage(heavy, () => front.ask.look()))).traceId;

for (const n of range(100)) {
  unsampled(n, () => range(2).forEach(() => farBack.tell.note()));
  if (n % 3 === 0) farBack.tell.note();
}
seen.mixed = await farBack.ask.seen();

await there.cluster.expose("group", await there.engine.spawn(Back), { group: true });
const group = await eventually(() => here.cluster.lookup(Back, "group"));
await traced("group", () => group.ask.echo(1));

await plain.cluster.expose("plain", await plain.engine.spawn(Back));
const untraced = await eventually(() => here.cluster.lookup(Back, "plain"));
seen.plain = await traced("plain node", () => untraced.ask.look());

{
  const jobs = await here.cluster.queue<Back>("jobs");
  await withBaggage(baggage, () => traced("queue", () => jobs.add.note("a secret")));
  await jobs.add.note();
  await traced("failed job", () => jobs.add.fail());
  const worker = await there.engine.spawn(Back);
  const queue = await there.cluster.queue<Back>("jobs");
  await using _place = await traced(
    "consuming",
    () => queue.consume(worker, { maxAttempts: 2, backoff: 1 }),
  );
  const [aside] = await eventually(async () => {
    const all = await Array.fromAsync(jobs.setAside());
    return all.length > 0 ? all : undefined;
  });
  seen.aside = [aside.method, aside.args];
  seen.jobs = await worker.ask.seen();
}

{
  const audits = await here.cluster.queue<Front>("audits");
  await withBaggage(baggage, () => audits.add.audit());
  const audited = await here.engine.spawn(Back);
  await using _place = await audits.consume(await here.engine.spawn(Front, { args: [audited] }));
  await eventually(() => audited.ask.seen().then((seen) => seen.length > 0 || undefined));
}

{
  const options = { name: "carts" };
  const carts = await here.cluster.entities(Cart, { ...options, host: false });
  const put = (id: number) =>
    traced(`cart ${id}`, () => carts.get(`cart ${id % 10}`).ask.put("a secret", back));
  // These wait for a host.
  const early = range(20).map(put);
  await using third = await join("third", true);
  const first = await traced("hosting", () => there.cluster.entities(Cart, options));
  await Promise.all(early);
  unsampled(2, () => withBaggage(baggage, () => carts.get("restless").tell.spin()));

  // These meet keys that are moving.
  let [next, moving] = [20, true];
  const lanes = range(4).map(async () => {
    while (moving && next < 300) await put(next++);
  });
  await third.cluster.entities(Cart, options);
  await traced("handing over", () => first.close());
  moving = false;
  await Promise.all(lanes);
  seen.carts = next;
  seen.restless = await eventually(() => carts.get("restless").ask.lastSpin());
}

const old = await here.find("old");
await withBaggage(baggage, () =>
  traced("released", async () => {
    old.tell.note("told");
    seen.released = await old.ask.echo("asked");
    seen.releasedItems = await Array.fromAsync(old.ask.count(100));
    await (await here.cluster.queue<Target>("old jobs")).add.note("queued");
  }));
await old.ask.note("untraced");

const logs = [here, there, plain].flatMap(({ engine }) => engine.logs.entries);
seen.errors = logs.filter(({ level }) => level === "error").map(({ message }) => message);
console.log(JSON.stringify(seen));
