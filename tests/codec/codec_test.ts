import {
  assert,
  assertEquals,
  assertInstanceOf,
  assertStrictEquals,
  assertThrows,
} from "@std/assert";
import fc from "fast-check";
import { Buffer } from "node:buffer";
import { deepStrictEqual } from "node:assert";
import { transfer } from "@troupe/actors";
import { MAX_DEPTH } from "../../core/codec/encoder.ts";
import { Unsendable } from "../../core/codec/unsendable.ts";
import { localLink } from "../channel/link.ts";

const { copy } = localLink();

const anyString = fc.oneof(
  fc.string({ size: "medium" }),
  fc.string({ unit: fc.nat(0xff).map((code) => String.fromCharCode(code)), size: "medium" }),
  fc.string({ unit: fc.nat(0xffff).map((code) => String.fromCharCode(code)), size: "medium" }),
);
const anything = fc.anything({
  key: fc.oneof(fc.constantFrom("a", "b", "0", "__proto__", "constructor"), anyString),
  values: [
    anyString,
    fc.double(),
    fc.integer(),
    fc.bigInt({ min: -(2n ** 65n), max: 2n ** 65n }),
    fc.boolean(),
    fc.constantFrom(null, undefined, -0, 2 ** 30, -(2 ** 30) - 1),
    fc.date({ noInvalidDate: true }),
  ],
  withBoxedValues: true,
  withMap: true,
  withSet: true,
  withNullPrototype: true,
  withSparseArray: true,
  withTypedArray: true,
});

/** Numbers every object in the order a walk meets it: equal for graphs that are wired alike. */
function wiringOf(root: unknown) {
  const numbers = new Map<unknown, number>();
  const walk = (value: unknown): unknown => {
    if (typeof value !== "object" || value === null) return value;
    if (numbers.has(value)) return `#${numbers.get(value)}`;
    numbers.set(value, numbers.size);
    const members = value instanceof Map || value instanceof Set ? [...value].flat() : [];
    return [Object.entries(value).map(([key, member]) => [key, walk(member)]), members.map(walk)];
  };
  return walk(root);
}

function problemWith(value: unknown) {
  try {
    copy(value);
  } catch (error) {
    if (!(error instanceof Unsendable)) throw error;
    return error.describe([value], () => "value");
  }
}

Deno.test("any value arrives as structuredClone would give it", () => {
  fc.assert(
    fc.property(anything, (value) => deepStrictEqual(copy(value), structuredClone(value))),
    { seed: 1, numRuns: 3000 },
  );
});

Deno.test("an object arrives the same before and after its shape is learned", () => {
  fc.assert(
    fc.property(fc.dictionary(anyString, anything, { maxKeys: 4 }), (value) => {
      for (let round = 0; round < 10; round++) {
        const arrived = copy(value);
        deepStrictEqual(arrived, structuredClone(value));
        assertEquals(Object.keys(arrived), Object.keys(value));
      }
    }),
    { seed: 2, numRuns: 150 },
  );
});

Deno.test("cycles and repeated references are wired as in the original", () => {
  const makers = [() => ({}), () => [], () => new Map(), () => new Set(), () => new Date(0)];
  const graphs = fc.tuple(
    fc.array(fc.constantFrom(...makers), { minLength: 1, maxLength: 40, size: "max" }),
    fc.array(fc.tuple(fc.nat(), fc.nat()), { maxLength: 80, size: "max" }),
  );
  fc.assert(
    fc.property(graphs, ([kinds, edges]) => {
      const nodes: object[] = kinds.map((make) => make());
      for (const [from, to] of edges.map((edge) => edge.map((end) => nodes[end % nodes.length]))) {
        if (from instanceof Map) from.set(to, to);
        else if (from instanceof Set) from.add(to);
        else if (Array.isArray(from)) from.push(to);
        else if (!(from instanceof Date)) {
          Object.assign(from, { [`k${Object.keys(from).length}`]: to });
        }
      }
      assertEquals(wiringOf(copy(nodes)), wiringOf(structuredClone(nodes)));
    }),
    { seed: 3, numRuns: 500 },
  );
});

Deno.test("strings keep a leading BOM, lone surrogates and every length", () => {
  for (const unit of ["a", "é", "\ufeff", "\ud800", "😀", "\0"]) {
    for (let length = 0; length < 70; length++) {
      for (const text of [unit.repeat(length), "a".repeat(length) + unit]) {
        assertStrictEquals(copy(text), text);
      }
    }
  }
  const long = "x".repeat(2 ** 24 + 1);
  assert(copy(long) === long);
});

Deno.test("a key is never code, and never a prototype", () => {
  const keys = ['"});globalThis.ran=1;({"', "`${globalThis.ran=1}`", "*/", "\n", "__proto__"];
  const value = Object.fromEntries(keys.map((key) => [key, { polluted: true }]));
  for (let round = 0; round < 20; round++) {
    const arrived = copy(round % 2 ? [value, value] : [value])[0];
    assertEquals(Object.keys(arrived), keys);
    assertStrictEquals(Object.getPrototypeOf(arrived), Object.prototype);
  }
  assertEquals("ran" in globalThis, false);
});

Deno.test("objects still arrive when there are more shapes than the table holds", () => {
  for (let shape = 0; shape < 2200; shape++) {
    const value = { [`shape${shape}`]: shape };
    for (let round = 0; round < 9; round++) assertEquals(copy(value), value);
  }
  for (let key = 0; key < 40_000; key++) assertEquals(copy({ [`once${key}`]: 1 })[`once${key}`], 1);
});

Deno.test("an array keeps its holes and named properties", () => {
  const match = /(?<digit>\d)/.exec("a1");
  deepStrictEqual(copy(match), structuredClone(match));
  const oneOfEach = Object.assign(new Array(2), { 0: "first", name: "extra" });
  deepStrictEqual(copy(oneOfEach), oneOfEach);
  assertEquals(copy(new Array(2 ** 32 - 1)).length, 2 ** 32 - 1);
});

Deno.test("the rarer built-in values are kept", async () => {
  const resizable = new ArrayBuffer(2, { maxByteLength: 8 });
  const values = [/a.b/gsu, new DataView(new ArrayBuffer(3)), Buffer.from("hi"), Object(1n)];
  deepStrictEqual(copy(values), values);
  assertEquals(copy(new Date(NaN)).getTime(), NaN);
  assertEquals(copy(resizable).maxByteLength, 8);
  assertEquals(await copy(new Blob(["text"])).text(), "text");
});

Deno.test("views of one buffer go on sharing it, and a lone view takes only its bytes", () => {
  const bytes = new Uint8Array([1, 2, 3, 4, 5, 6, 7, 8]);
  for (const order of [[0, 1, 2], [2, 1, 0]]) {
    const parts = [bytes.subarray(2), new Uint16Array(bytes.buffer, 4), bytes.buffer];
    const arrived = copy(order.map((index) => parts[index]));
    const [tail, words, buffer] = order.map((index) => arrived[index]) as Uint8Array[];
    assert(tail.buffer === words.buffer && tail.buffer === buffer as unknown);
    assertEquals([tail.byteOffset, ...tail], [2, 3, 4, 5, 6, 7, 8]);
  }
  assertEquals(copy(bytes.subarray(2, 4)).buffer.byteLength, 2);
});

Deno.test("a large view is copied when sent, and keeps its type, its bytes and its sharing", () => {
  const { writer, account, send, receive } = localLink();
  const floats = new Float64Array(20_000).map((_, index) => index);
  const values = () => [
    floats.subarray(1),
    new DataView(floats.buffer, 3),
    Buffer.from(floats.buffer),
    "between them",
    { twice: [floats, floats], after: new Date(0) },
  ];
  const expected = values().map((value) =>
    Buffer.isBuffer(value) ? Buffer.from(value) : structuredClone(value)
  );
  for (const value of values()) {
    send(value);
    assertInstanceOf(assertThrows(() => send([floats, () => {}])), Unsendable);
  }
  send([floats, floats.subarray(1)]);
  send([floats, new SharedArrayBuffer(4)]);
  floats.fill(0);
  writer.flush();
  const received = expected.map(() => receive()!.value);
  deepStrictEqual(received, expected);
  const { twice } = received[4] as { twice: unknown[] };
  assertStrictEquals(twice[0], twice[1]);
  const [whole, part] = receive()!.value as Float64Array[];
  assertEquals([whole.buffer === part.buffer, part[0]], [true, 1]);
  const [beside, shared] = receive()!.value as [Float64Array, SharedArrayBuffer];
  assertEquals([beside[7], shared.byteLength, receive()], [7, 4, undefined]);
  writer.collectReceipts();
  assertEquals(account.spilledBytes, 0);
});

Deno.test("shared memory is shared, and transferred memory moves", () => {
  const shared = new Int32Array(new SharedArrayBuffer(8), 4);
  copy({ shared }).shared[0] = 7;
  assertEquals(shared[0], 7);

  const bytes = new Uint8Array([1, 2, 3]);
  assertEquals(copy(transfer(bytes)), new Uint8Array([1, 2, 3]));
  assert(bytes.buffer.detached);
  assertEquals(problemWith({ bytes }), "value.bytes is detached: its memory was transferred");
  assertThrows(() => transfer(shared), TypeError, "SharedArrayBuffer is shared without it");
});

Deno.test("an error keeps its class, name, stack, cause and own fields", () => {
  class QuotaError extends RangeError {
    override name = "QuotaError";
    used = { bytes: 12n };
    hint() {}
  }
  const error = new QuotaError("over", {
    cause: new AggregateError([new Deno.errors.NotFound("x")]),
  });
  const arrived = copy(error);
  assertStrictEquals(Object.getPrototypeOf(arrived), RangeError.prototype);
  assertEquals([arrived.name, arrived.message, arrived.stack], ["QuotaError", "over", error.stack]);
  assertEquals(Object.keys(arrived), ["name", "used"]);
  assertEquals(arrived.used, { bytes: 12n });
  assertInstanceOf((arrived.cause as AggregateError).errors[0], Deno.errors.NotFound);
  const aborted = copy(new DOMException("gone", "AbortError"));
  assertEquals([aborted instanceof DOMException, aborted.name], [true, "AbortError"]);
});

Deno.test("what cannot be copied is refused with its path, and the link goes on", () => {
  class Point {
    length() {}
  }
  class Fields {
    x = 1;
  }
  assertEquals(
    problemWith({ a: [0, { "b c": () => {} }] })?.split(",")[0],
    'value.a[1]["b c"] is a function',
  );
  assertEquals(problemWith([Symbol()])?.split(",")[0], "value[0] is a symbol");
  assertEquals(
    problemWith(new Map([[1, new Point()]]))?.split(",")[0],
    "value.values()[0] is an instance of Point",
  );
  for (
    const value of [new WeakMap(), Promise.resolve(), new AbortController(), [
      new Uint8Array(99_999),
      copy,
    ]]
  ) {
    assert(problemWith(value));
  }
  deepStrictEqual(copy(new Fields()), { x: 1 });
});

Deno.test("nesting is allowed up to the limit, and refused past it", () => {
  const nest = (depth: number) => {
    let value: unknown = 0;
    while (depth-- > 0) value = depth % 2 ? [value] : { next: value };
    return value;
  };
  assertEquals(JSON.stringify(copy(nest(MAX_DEPTH))), JSON.stringify(nest(MAX_DEPTH)));
  for (const depth of [MAX_DEPTH + 1, 100_000]) {
    const problem = problemWith(nest(depth))!;
    assert(problem.endsWith("is nested deeper than the limit of 1000 levels"), problem);
    assert(problem.length < 250);
  }
});
