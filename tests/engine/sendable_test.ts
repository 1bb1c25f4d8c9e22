import {
  assert,
  assertEquals,
  assertInstanceOf,
  assertMatch,
  assertRejects,
  assertStrictEquals,
  assertStringIncludes,
  assertThrows,
} from "@std/assert";
import { Actor, type Ref, sendable, transfer } from "@troupe/actors";
import { simulate } from "@troupe/actors/testing";
import { Decimal } from "decimal.js";
import { deepStrictEqual } from "node:assert";
import { ZodError } from "zod";
import { ZodError as ZodError3 } from "zod/v3";
import { recordingLogger, startEngine } from "../support/engine.ts";
import { ask, Puppet } from "../support/puppet.ts";
import { Label, Money, OutOfStock, Point, Store } from "./goods.ts";

/** Enough for a shape to be compiled at both ends. */
const ROUNDS = 30;

Deno.test("instances arrive as instances, at any depth, before and after they are compiled", async () => {
  await using engine = await startEngine();
  const store = await engine.spawn(Store);
  for (let round = 0; round < ROUNDS; round++) {
    const point = new Point(round, new Point(0.5, [new Label()]));
    const made = Point.made;
    const value = [
      point,
      { x: 1, y: 2 },
      new Label(),
      { text: "plain" },
      new Map([[1, new Point(1, 2)]]),
    ];
    deepStrictEqual(await store.ask.echo(value), value);
    assertEquals(Point.made, made + 1);

    point.y = point;
    const money = new Money(7n);
    const [cyclic, one, other] = await store.ask.echo([point, money, money]) as [
      Point,
      Money,
      Money,
    ];
    assert(cyclic instanceof Point && cyclic.y === cyclic && one === other && one.cents === 7n);
  }
  assertEquals((await store.ask.total([new Decimal("0.1"), new Decimal("0.2")])).toFixed(), "0.3");
});

Deno.test("a field of an instance never reaches a setter or the prototype", async () => {
  await using engine = await startEngine();
  const store = await engine.spawn(Store);
  for (let round = 0; round < ROUNDS; round++) {
    const point = Object.defineProperty(new Point(1, 2), "__proto__", {
      value: {},
      enumerable: true,
    });
    const arrived = await store.ask.echo(point) as Point;
    assertEquals([arrived.sum(), Object.keys(arrived)], [3, ["x", "y", "__proto__"]]);
  }
});

Deno.test("thrown errors keep their classes, zod's too, and their stacks", async () => {
  await using engine = await startEngine();
  const store = await engine.spawn(Store);
  const error = await store.ask.buy("tea").catch((error) => error);
  assertInstanceOf(error, OutOfStock);
  assertEquals([error.status, error.item, error.price!.cents], [409, "tea", 5n]);
  assertEquals(Object.getOwnPropertyNames(error).sort(), ["item", "message", "price", "stack"]);
  assertStringIncludes(error.stack!, "at Store.buy");
  for (const [version, Class] of [[3, ZodError3], [4, ZodError]] as const) {
    const invalid = await store.ask.validate(version, { n: "1" }).catch((error) => error);
    assert(invalid instanceof Error && invalid instanceof Class);
    assertStringIncludes((invalid as Error).stack!, '--- asked "validate"');
    assertEquals((invalid as ZodError).issues.map(({ path }) => path), [["n"]]);
    assertEquals(Object.keys((invalid as ZodError).flatten().fieldErrors), ["n"]);
  }
});

Deno.test("arguments of a spawn may be of classes that its own module makes sendable", async () => {
  for (const supervise of [undefined, {}]) {
    await using engine = await startEngine();
    const store = await engine.spawn(Store, { args: [new Point(1, 2)], supervise });
    deepStrictEqual(await store.ask.kept(), [new Point(1, 2), true]);
  }
});

Deno.test("a receiver that lacks the class gets a plain error, and any other value fails one call", async () => {
  await using engine = await startEngine();
  const stranger = await engine.spawn(Puppet);
  for (let round = 0; round < ROUNDS; round++) {
    await assertRejects(() => stranger.ask.echo({ at: new Point(1, 2) }), TypeError, '"Point"');
    await assertRejects(() => stranger.ask.echo(new Money(1n)), TypeError, '"Money"');
    assertEquals(await stranger.ask.echo({ at: round }), { at: round });
  }
  const seen = await ask(
    stranger,
    (_, error) => [error.constructor.name, error.item],
    new OutOfStock("tea"),
  );
  assertEquals(seen, ["RangeError", "tea"]);
  assertInstanceOf(await stranger.ask.echo(new OutOfStock("tea")), OutOfStock);
  await assertRejects(
    () => engine.spawn(Puppet, { core: 0, args: [{ state: new Label() }] }),
    TypeError,
    "shop.Label",
  );

  const store = await engine.spawn(Store, { core: 1 });
  const failure = await ask(
    stranger,
    (_, store) => store.ask.total([1] as never).catch(String),
    store,
  );
  assertStringIncludes(failure as string, '"Decimal", which the receiver does not know');
  stranger.tell.echo(new Point(3, 4));
  const letters = await engine.deadLetters.reach(2 * ROUNDS + 1);
  deepStrictEqual(letters.at(-1)!.args, [new Point(3, 4)]);
  assertStringIncludes(engine.logs.entries[0].message, '"Point", which the receiver does not know');
});

Deno.test("a decode that throws, and data that holds its own instance, fail one call", async () => {
  await using engine = await startEngine();
  const store = await engine.spawn(Store);
  const forged = Object.defineProperty(new Money(1n), "cents", { value: -1n });
  await assertRejects(
    () => store.ask.echo(forged),
    TypeError,
    "whose decode threw: It is negative",
  );
  const looped = new Money(1n);
  Object.defineProperty(looped, "cents", { value: [looped] });
  await assertRejects(() => store.ask.echo(looped), TypeError, "could never be decoded");
  assertEquals((await store.ask.echo(new Money(2n)) as Money).cents, 2n);
});

Deno.test("sendable says at once what it cannot do, and a refused instance points to it", async () => {
  class Secret {
    #key = 1;
    read = () => this.#key;
  }
  class Counted {
    static #made = 0;
    note = "see a.#b";
    count() {
      return ++Counted.#made;
    }
  }
  class Unlisted extends Point {}
  sendable(Counted);
  sendable(Counted);
  assertThrows(() => sendable(class Heir extends Secret {}), TypeError, "private member #key");
  assertThrows(() => sendable(class Index extends Map {}), TypeError, "inner state of a Map");
  assertThrows(() => sendable(class Point {}), TypeError, 'another class is sendable as "Point"');
  assertThrows(() => sendable(Counted, { name: "Other" }), TypeError, 'already is, as "Counted"');
  assertThrows(() => sendable(Secret, { encode: () => 1 }), TypeError, "decode is undefined");
  assertThrows(() => sendable(class {}), TypeError, 'name is ""');
  assertThrows(() => sendable({} as never), TypeError, "must be a class");
  await using engine = await startEngine();
  const store = await engine.spawn(Store);
  assertThrows(() => store.tell.echo(new Unlisted(1, 2)), TypeError, "sendable(Unlisted)");
});

Deno.test("URLs, headers and Temporal values are copied", async () => {
  await using engine = await startEngine();
  const puppet = await engine.spawn(Puppet);
  const values = [
    new URL("https://a:b@example.com/é?q=1#f"),
    new URLSearchParams("a=1&a=2&b=%20"),
    new Headers([["set-cookie", "a=1"], ["set-cookie", "b=2"], ["accept", "*/*"]]),
    new DOMException("gone", "NotFoundError"),
    new Temporal.Instant(1n),
    Temporal.ZonedDateTime.from("2026-10-25T02:30:00.000000001+01:00[Europe/Paris][u-ca=hebrew]"),
    Temporal.PlainDate.from("2026-02-28[u-ca=japanese]"),
    Temporal.PlainDateTime.from("2026-02-28T01:02:03.000000004"),
    Temporal.PlainTime.from("23:59"),
    Temporal.PlainYearMonth.from("2026-02"),
    Temporal.PlainMonthDay.from("02-29"),
    Temporal.Duration.from({ days: -2, milliseconds: -1500 }),
  ];
  const arrived = await puppet.ask.echo(values) as typeof values;
  const shown = (
    value: object,
  ) => [value.constructor, value instanceof Headers ? [...value] : `${value}`];
  assertEquals(arrived.map(shown), values.map(shown));
  assertStrictEquals((arrived.at(-1) as Temporal.Duration).milliseconds, -1500);
});

Deno.test("a port moves by transfer, and is refused without it", async () => {
  await using engine = await startEngine();
  const [near, far] = [
    await engine.spawn(Puppet, { core: 0 }),
    await engine.spawn(Puppet, { core: 0 }),
  ];
  const { port1, port2 } = new MessageChannel();
  await assertRejects(() => near.ask.echo(port2), TypeError, "transfer(port)");
  const heard = new Promise((resolve) => port1.onmessage = ({ data }) => resolve(data));
  await ask(far, (_, { port }) => port.postMessage("hello"), { port: transfer(port2) });
  assertEquals(await heard, "hello");
  port1.close();
});

Deno.test("an error whose encode throws arrives as an error of its built-in class", async () => {
  class Brittle extends RangeError {
    code = 7;
  }
  sendable(Brittle, {
    encode() {
      throw new Error("cannot");
    },
    decode: () => new Brittle(),
  });
  await using engine = await startEngine();
  const stranger = await engine.spawn(Puppet);
  const error = await stranger.ask.echo(new Brittle("broke")) as Brittle;
  assertEquals([error.constructor, error.message, error.code], [RangeError, "broke", 7]);
});

Deno.test("a decode that logs what cannot be sent leaves the rest of its value whole", async () => {
  let onDecode = () => {};
  class Noisy {}
  sendable(Noisy, { encode: () => 0, decode: () => (onDecode(), new Noisy()) });
  class Keeper extends Actor {
    listen() {
      onDecode = () => this.ctx.log.info("decoded", () => {}, "x".repeat(200));
    }
    fail() {
      throw Object.assign(new Error("failed"), { parts: [new Noisy(), "after", { n: 1 }] });
    }
    callBack(_first: Noisy, to: Ref<Keeper>) {
      return to.ask.isSender(this.ctx.self);
    }
    isSender(ref: Ref) {
      return this.ctx.sender === ref;
    }
  }
  await simulate({ seed: 1, logger: recordingLogger().logger }, async (engine) => {
    const [keeper, other] = [await engine.spawn(Keeper), await engine.spawn(Keeper)];
    await keeper.ask.listen();
    const { parts } = await keeper.ask.fail().then(() => ({}), (error) => error);
    deepStrictEqual(parts, [new Noisy(), "after", { n: 1 }]);
    assert(await keeper.ask.callBack(new Noisy(), other));
  });
});

Deno.test("a refusal points to sendable only for a class that is not the platform's", async () => {
  await using engine = await startEngine();
  const puppet = await engine.spawn(Puppet);
  const own = new (class Navigator {
    get() {}
  })();
  for (
    const [value, advice] of [
      [new AbortController().signal, /; give it to ref.with\(\{ signal \}\).*askSignal$/],
      [new FormData(), /; send its entries, as \[...form\]$/],
      [new WritableStream(), /; send plain data$/],
      [own, /call sendable\(Navigator\)$/],
    ] as const
  ) assertMatch(assertThrows(() => puppet.tell.echo(value), TypeError).message, advice);
});
