import { assert, assertEquals, assertRejects, assertStringIncludes } from "@std/assert";
import { trace } from "@troupe/actors/tracing";
import { startEngine } from "../support/engine.ts";
import { range } from "../support/values.ts";
import { Back, traced, traceIdOf } from "./actors.ts";
import { CONSUMER, ERROR, SERVER, startCollector } from "./collector.ts";

Deno.test("traces follow the messages of an engine", async (t) => {
  await using collector = startCollector();
  const seen = await collector.run(["tests/tracing/in_engine.ts"]);
  const { under, within } = collector;
  const baggage = { user: "Ada, é; a=b\n", ["__proto__"]: "text" };

  await t.step("400 concurrent requests give 400 whole traces, and no stray parent", () => {
    for (const id of range(400)) {
      assertEquals(under(`request ${id}`), ["Front.request(Back.echo, step(Back.work(own)))"]);
      assertEquals(within(`request ${id}`).find(({ name }) => name === "own")!.attributes, { id });
    }
    assertEquals(collector.strays(), []);
  });

  await t.step("nothing is traced before it is turned on, or outside a trace", () => {
    assertEquals(under("before"), []);
    assertEquals(under("turning on"), []);
    assertEquals(collector.spans.filter((span) => !span.parentSpanId && /\./.test(span.name)), []);
  });

  await t.step("each handled tell, ask, forward and broadcast has one span", () => {
    assertEquals(under("asks"), ["Front.look(Back.look)", "Front.look(Back.look)"]);
    assertEquals(under("tells"), ["Back.note", "Back.note", "Back.note"]);
    assertEquals(under("forward"), ["Front.pass(Back.echo)"]);
    assertEquals(under("broadcast"), ["Front.pass(Back.echo)", "Front.pass(Back.echo)"]);
    assertEquals(under("last words"), ["Front.pass(Back.echo)"]);
  });

  await t.step("a message that no handler ran for has none", () => {
    assertEquals(under("unhandled"), ["Back.hold"]);
  });

  await t.step("patterns show the actors that they reach, and none of their own", () => {
    assertEquals(under("pool"), ["Back.echo"]);
    assertEquals(under("map"), range(5).map(() => "Back.echo"));
    assertEquals(under("askMany"), ["Front.look(Back.look)", "Front.look(Back.look)"]);
    assertEquals(under("retry"), ["Back.fail", "Back.fail"]);
    assertEquals(under("topic"), ["Back.note", "Back.note"]);
  });

  await t.step("entities show their own handlers alone, also as they start", () => {
    assertEquals(under("entities"), ["Box.add", "Box.relay(Box.relay)"]);
  });

  await t.step("a queued message is handled in the trace that enqueued it", () => {
    assertEquals(under("queued"), ["Box.put"]);
  });

  await t.step("a stream's span has all of its items, and leaving it is no failure", () => {
    assertEquals(under("stream"), ["Front.recount(Back.count(item, item))"]);
    const [, count, , last] = within("stream");
    assert(count.end >= last.end);
    assertEquals(under("left stream"), ["Back.count(item, item, item)"]);
    assert(!within("left stream")[0].status?.code);
  });

  await t.step("fetch nests under a handler, and a handler under Deno.serve", () => {
    assertEquals(under("fetch"), ["Back.fetch(GET(GET(Front.look(Back.look))))"]);
  });

  await t.step("an actor's HTTP handler is in its request's trace, and in no other", () => {
    assertEquals(under("listening"), ["Front.listen"]);
    for (const id of range(20)) assertEquals(under(`served ${id}`), ["GET(GET(Back.look))"]);
    const { traceId } = within("served late")[0];
    assertEquals(seen.served, { traceId, baggage: { user: "ada" } });
  });

  await t.step("entities are traced as actors are, through their stops and starts", () => {
    for (const id of range(40)) {
      assertEquals(under(`cart ${id}`), ["Cart.put(Back.look)"]);
      assertEquals(within(`cart ${id}`)[0].attributes["troupe.actor.name"], `cart ${id % 10}`);
    }
    assertEquals(under("opening"), []);
    assertEquals(under("entity"), ["Cart.items(item)", "Cart.nap"]);
    const [nap, items] = within("entity");
    assertEquals([nap.kind, items.kind], [CONSUMER, SERVER]);
    assert(items.attributes["troupe.mailbox.wait_ms"] as number >= 49);
    assertEquals(under("failed entity"), ["Cart.fail", "Cart.nap"]);
    assertEquals(seen.entity, { traceId: traceIdOf(1), baggage: { user: "ada" } });
    assertEquals([seen.unprompted, under("alarm")], [[{}, {}], ["Cart.unprompted"]]);
  });

  await t.step("a span says who ran what, and where", () => {
    const [told] = within("tells");
    const { "troupe.mailbox.wait_ms": _, ...rest } = told.attributes;
    assertEquals([told.kind, rest], [CONSUMER, {
      "code.function.name": "Back.note",
      "messaging.system": "troupe",
      "messaging.operation.name": "process",
      "messaging.operation.type": "process",
      "troupe.actor.id": seen.id,
      "troupe.actor.name": "the back",
      "troupe.core": 1,
    }]);
    const [{ kind, attributes }] = within("forward");
    assertEquals(
      [kind, attributes["rpc.system.name"], attributes["rpc.method"], attributes["troupe.core"]],
      [SERVER, "troupe", "Front.pass", 0],
    );
  });

  await t.step("a span lasts as long as its handler, and has the wait before it", () => {
    const [nap, echo] = within("waiting");
    const whole = collector.spans.find(({ name }) => name === "waiting")!;
    const waited = echo.attributes["troupe.mailbox.wait_ms"] as number;
    assert(nap.end - nap.start >= 99 && nap.end <= echo.start && echo.end <= whole.end);
    assert(waited >= 99 && waited <= echo.start - whole.start + 5, `waited ${waited}`);
  });

  await t.step("a handler that fails, or is given up on, has its error", () => {
    const failures = {
      "throw": ["OutOfStock", "No tea left"],
      "crash": ["OutOfStock", "No tea left"],
      "reject": ["RangeError", "Too late"],
      "failed stream": ["TypeError", "Lost count"],
      "throw an object": ["_OTHER", "A thrown object"],
      "stopped": ["AbortError", "The actor or its engine is stopping"],
    };
    for (const [name, [type, message]] of Object.entries(failures)) {
      const [{ attributes, events, status }] = within(name);
      assertEquals([attributes["error.type"], status], [type, { code: ERROR, message }]);
      assertEquals(events.map((each) => [each.name, each.attributes["exception.type"]]), [
        ["exception", type],
      ]);
    }
    const stack = within("throw")[0].events[0].attributes["exception.stacktrace"] as string;
    assertStringIncludes(stack, "at Back.fail");
    assertEquals(under("crash"), ["Back.echo", "Back.fail"]);
    assert(!within("crash")[1].status?.code);
  });

  await t.step("arguments and results are not recorded", () => {
    assert(collector.bodies.length > 0 && !collector.bodies.join().includes("a secret"));
  });

  await t.step("nor is the inspector's token", () => {
    const [status, token] = seen.inspected;
    assertEquals([status, collector.bodies.join().includes(token)], ["200", false]);
  });

  await t.step("baggage goes along, with or without a span, and no other store does", () => {
    assertEquals(seen.sampled, { traceId: within("baggage")[0].traceId, baggage });
    assertEquals(seen.baggageAlone, { baggage });
    assertEquals(seen.stateful, { traceId: "a".repeat(32), traceState: "a=1" });
    assertEquals(seen.sampledState, { traceId: within("state")[0].traceId, traceState: "a=1,b=2" });
  });

  await t.step(
    "the logger gets a handler's records and its failure in that handler's trace",
    () => {
      const traces = [within("logging")[0].traceId, traceIdOf(7), "none"];
      assertEquals(seen.logged, traces.flatMap((id) => [id, id, id]));
    },
  );

  await t.step("a trace that is not sampled is followed, and exports nothing", () => {
    assertEquals(seen.unsampled, { traceId: traceIdOf(0), baggage, store: "own" });
    assertEquals(collector.spans.filter(({ traceId }) => traceId === traceIdOf(0)), []);
  });

  await t.step("each message has its own sender's context, or none", () => {
    const round = range(1500).flatMap((n) => [
      ...range(n % 3 + 1).map(() => ({ traceId: traceIdOf(n) })),
      ...n % 5 === 0 ? [{}] : [],
    ]);
    assertEquals(seen.mixed, [...round, ...round]);
    assertEquals(seen.lanes, range(50).map((n) => [traceIdOf(n)]));
    assertEquals([seen.untraced, under("opting out")], [{}, ["Front.untraced"]]);
    assertEquals(seen.timer, {});
  });

  await t.step("a simulation is traced too", () => {
    assertEquals(under("simulation"), ["Front.request(Back.echo, step(Back.work(own)))"]);
  });
});

Deno.test("with no OpenTelemetry behind the API, a traced engine works as any other", async () => {
  await using engine = await startEngine();
  await trace(engine);
  const back = await engine.spawn(Back);
  assertEquals(await traced("nothing", () => back.ask.echo(7)), 7);
  assertEquals(engine.logs.entries, []);
});

Deno.test("only a running engine can be traced", async () => {
  await assertRejects(() => trace({} as never), TypeError, "Cannot trace an engine: the engine is");
  const engine = await startEngine({ cores: 1 });
  await engine.stop();
  await assertRejects(() => trace(engine), Error, "Cannot trace an engine: ");
});
