// Makes one trace for each step of engine_test.ts, and prints what the handlers saw.

import { context, createTraceState, ROOT_CONTEXT, trace as otel } from "@opentelemetry/api";
import { entities } from "@troupe/actors/entities";
import { inspect } from "@troupe/actors/inspector";
import { askMany, pool, retry, topic } from "@troupe/actors/patterns";
import { simulate } from "@troupe/actors/testing";
import { trace } from "@troupe/actors/tracing";
import { Box } from "../entities/actors.ts";
import { Recording, startEngine } from "../support/engine.ts";
import { gate, open } from "../support/puppet.ts";
import { range } from "../support/values.ts";
import { Back, Cart, Front, look, store, traced, unsampled, withBaggage } from "./actors.ts";

const ignore = () => {};
const seen: Record<string, unknown> = {};

await using engine = await startEngine();
const back = await engine.spawn(Back, { core: 1, name: "the back" });
const front = await engine.spawn(Front, { core: 0, args: [back] });
const neighbour = await engine.spawn(Front, { core: 1, args: [back] });
const { note } = back.tell;
seen.id = back.id;

// By now the methods are compiled, and known to be fast.
for (const _ of range(2000)) await Promise.all([note(0), front.ask.look(), back.ask.seen()]);
await traced("before", () => front.ask.look());
await traced("turning on", () => Promise.all([trace(engine), trace(engine)]));

await traced("asks", () => Promise.all([front.ask.look(), neighbour.ask.look()]));
await traced("tells", () => range(3).forEach((n) => note(n)));
await back.ask.seen();
await traced("forward", () => front.ask.pass("a secret"));
await traced("broadcast", () => engine.broadcast(Front).pass({ key: "a secret" }));
await traced("stream", () => Array.fromAsync(front.ask.recount(2)));
seen.untraced = await traced("opting out", () => front.ask.untraced());
seen.timer = await traced("timer", () => back.ask.lookFromTimer());

{
  await using members = await pool(engine, Back, { route: "least-busy" });
  await traced("pool", () => members.ask.echo(1));
  await traced("map", () => Array.fromAsync(members.map(range(5), (ask, n) => ask.echo(n))));
  await using news = await topic<number>(engine);
  for (const member of members.members) await news.subscribe(member, "note");
  await traced("topic", () => news.publish(1));
  await news.stop();
}

{
  await using server = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    async () => Response.json(await front.ask.look()),
  );
  await traced("fetch", () => back.ask.fetch(`http://127.0.0.1:${server.addr.port}/`));
}

{
  const port = await traced("listening", () => front.ask.listen());
  const get = (port: number) => fetch(`http://127.0.0.1:${port}/`).then((reply) => reply.json());
  await Promise.all(range(20).map((id) => traced(`served ${id}`, () => get(port))));
  // This request waits for its actor's turn.
  const busy = await back.ask.listen();
  back.tell.nap(50);
  seen.served = await withBaggage({ user: "ada" }, () => traced("served late", () => get(busy)));
}

{
  // With room for so few, mail waits while instances stop and start.
  await using carts = await entities(engine, Cart, { name: "carts", maxActive: 2 });
  const put = (id: number) => carts.get(`cart ${id % 10}`).ask.put("a secret", back);
  await Promise.all(range(40).map((id) => traced(`cart ${id}`, () => put(id))));
  const cart = carts.get("ada");
  await traced("entity", () => Promise.all([cart.tell.nap(50), Array.fromAsync(cart.ask.items())]));
  await traced("failed entity", () => Promise.all([cart.tell.fail(), cart.ask.nap(0)]));
  seen.entity = await unsampled(1, () => withBaggage({ user: "ada" }, () => put(0)));
  seen.unprompted = await traced("alarm", () => carts.get("new").ask.unprompted());
}

await traced("askMany", () => askMany(engine, [front, neighbour], (ask) => ask.look()));
await traced(
  "retry",
  () =>
    retry(engine, () => back.ask.fail(), { maxAttempts: 2, backoff: 1, when: () => true }).catch(
      ignore,
    ),
);

{
  await using boxes = await traced("opening", () => entities(engine, Box, { name: "boxes" }));
  const [ada, bob] = [boxes.get("ada"), boxes.get("bob")];
  await traced("entities", () => Promise.all([ada.tell.add(1), ada.ask.relay([bob])]));
  await traced("queued", () => bob.enqueue.put("stored"));
  while (await boxes.peek("bob") !== "stored") await engine.sleep(5);
}

await traced("waiting", () => Promise.all([back.ask.nap(100), back.ask.echo(1)]));
await traced("unhandled", async () => {
  const [held, aborter] = [gate(), new AbortController()];
  back.tell.hold(held);
  const withdrawn = back.with({ signal: aborter.signal }).ask.echo(1).catch(ignore);
  aborter.abort();
  open(held);
  await Promise.all([
    withdrawn,
    (back.ask as unknown as { no(): Promise<void> }).no().catch(ignore),
  ]);
  await back.ask.echo(ignore).catch(ignore);
});

await traced("throw", () => back.ask.fail("a secret").catch(ignore));
await traced("reject", () => back.ask.reject().catch(ignore));
await traced("throw an object", () => back.ask.throwBack({ key: "a secret" }).catch(ignore));
await traced("failed stream", () => Array.fromAsync(back.ask.count(3, 1)).catch(ignore));
await traced("left stream", async () => {
  for await (const n of back.ask.count(9)) if (n === 2) break;
});
const fragile = await engine.spawn(Back, { supervise: {} });
await traced("crash", () => Promise.all([fragile.tell.fail(), fragile.ask.echo(1)]));
await traced("stopped", () => Promise.all([fragile.ask.hang().catch(ignore), fragile.stop()]));

const baggage = { user: "Ada, é; a=b\n", ["__proto__"]: "text" };
seen.sampled = await store.run(
  "the sender's",
  () => withBaggage(baggage, () => traced("baggage", () => front.ask.look())),
);
seen.baggageAlone = await withBaggage(baggage, () => front.ask.look());
seen.unsampled = await unsampled(0, () => withBaggage(baggage, () => back.ask.lookLater()));
await unsampled(0, () => front.ask.request(0));

// More contexts than a channel remembers, in runs and in turn, between messages that have none.
for (const _ of range(2)) {
  for (const n of range(1500)) {
    unsampled(n, () => range(n % 3 + 1).forEach(() => note(0)));
    if (n % 5 === 0) note(0);
  }
}
seen.mixed = await back.ask.seen();
const lanes = range(50).map((n) =>
  unsampled(n, async () => {
    const ids = new Set();
    for (const _ of range(20)) ids.add((await front.ask.look()).traceId);
    return [...ids];
  })
);
seen.lanes = await Promise.all(lanes);

const span = { traceId: "a".repeat(32), spanId: "b".repeat(16), traceFlags: 0 };
const stateful = otel.setSpanContext(ROOT_CONTEXT, {
  ...span,
  traceState: createTraceState("a=1"),
});
seen.stateful = await context.with(stateful, () => front.ask.look());

seen.sampledState = await traced("state", () => {
  const parent = {
    ...otel.getActiveSpan()!.spanContext(),
    traceState: createTraceState("a=1,b=2"),
  };
  return context.with(otel.setSpanContext(ROOT_CONTEXT, parent), () => front.ask.look());
});

{
  const records = new Recording<unknown>();
  const keep = () => records.add(look().traceId ?? "none");
  await using logging = await startEngine({
    logger: { debug: keep, info: keep, warn: keep, error: keep },
  });
  await trace(logging);
  const { tell } = await logging.spawn(Back, { supervise: {} });
  await traced("logging", () => tell.complain());
  unsampled(7, () => tell.complain());
  tell.complain();
  seen.logged = await records.reach(9);
}

await Promise.all(range(400).map((id) => traced(`request ${id}`, () => front.ask.request(id))));

await simulate({ seed: 1 }, async (engine) => {
  await trace(engine);
  const front = await engine.spawn(Front, { args: [await engine.spawn(Back)] });
  await traced("simulation", () => front.ask.request(1));
});

{
  await using inspector = await inspect(engine);
  const { host, pathname, port } = new URL(inspector.url);
  // As a browser would: this program's own `fetch` would make a span with the URL.
  const socket = await Deno.connect({ hostname: "127.0.0.1", port: Number(port) });
  const request = `GET ${pathname}view HTTP/1.1\r\nhost: ${host}\r\nconnection: close\r\n\r\n`;
  await socket.write(new TextEncoder().encode(request));
  seen.inspected = [(await new Response(socket.readable).text()).split(" ")[1], pathname];
}

await traced("last words", () => void front.tell.pass(1));
seen.logs = engine.logs.entries.map(({ message }) => message);
console.log(JSON.stringify(seen));
