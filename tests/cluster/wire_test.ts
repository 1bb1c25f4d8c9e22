import { assert, assertEquals, assertThrows } from "@std/assert";
import fc from "fast-check";
import { Buffer } from "node:buffer";
import * as format from "../../core/cluster/wire/format.ts";
import { decode, encode } from "../../core/stored/message_pack.ts";
import { packArguments } from "../../core/stored/pack.ts";
import { decodePacket } from "../../core/cluster/wire/packet.ts";
import { decodeEntry, decodeJob, encodeJob, escapeName } from "../../core/cluster/wire/stored.ts";
import { unpack, unpackArguments } from "../../core/stored/unpack.ts";
import fixture from "./fixtures/version_1.json" with { type: "json" };
import { samples, show } from "./samples.ts";

const LIMIT = 2 ** 20;
const NODE = "NNNNNNNNNNNNNNNNNNNNNN";
const TOKEN = "TTTTTTTTTTTTTTTTTTTTTT";
const bytesOf = (base64: string) => Uint8Array.from(Buffer.from(base64, "base64"));
const placeAsRef = (place: unknown) => ({ place });

// The fixture is what version 1 wrote. It must never be made anew: every release has to read it.
Deno.test("the queue messages of version 1 can be read", () => {
  const expected = samples();
  assertEquals(Object.keys(fixture.jobs).length, 13);
  for (const [name, base64] of Object.entries(fixture.jobs)) {
    const { method, args } = decodeJob(bytesOf(base64));
    assertEquals([method, show(args)], [name, show([expected[name]])]);
  }
});

Deno.test("the directory entries and escaped names of version 1 can be read", () => {
  assertEquals(fixture.entries.map((text) => decodeEntry(new TextEncoder().encode(text))), [
    { kind: "node", node: NODE, name: "web 1" },
    { kind: "actor", node: NODE, token: TOKEN, classes: ["Counter", "Actor"] },
    { kind: "group", classes: ["Counter", "Actor"] },
  ]);
  assertEquals(escapeName("", "", "Mail.out-1_é"), "_4dail_2eout-1_5f_c3_a9");
});

Deno.test("the packets of version 1 can be read", () => {
  const head = { from: NODE, fromSession: 3, toSession: 4, acknowledged: 5 };
  assertEquals(decodePacket(bytesOf(fixture.heartbeat)), { ...head, sequence: 0, body: "web 1" });
  const { body, ...rest } = decodePacket(bytesOf(fixture.packet));
  assertEquals(rest, { ...head, sequence: 6 });
  const [tell, ...others] = body as unknown[][];
  assertEquals(tell.slice(0, format.FIRST_MESSAGE), [format.TELL, TOKEN, null, "add"]);
  assertEquals(unpackArguments(tell[format.FIRST_MESSAGE], placeAsRef), [
    { place: { node: NODE, token: TOKEN } },
    { place: "stopped" },
  ]);
  assertEquals(others, [
    [format.ASK, 1, TOKEN, [NODE, TOKEN], "total", [format.ARRAY]],
    [format.READY, 2, TOKEN],
    [format.WATCH, TOKEN],
    [format.GONE, TOKEN, "stopped", null],
    [format.RESULT, 1, 15],
    [format.THROWN, 2, "no"],
    [format.STREAM, 3],
    [format.ITEM, 3, "item", 1],
    [format.CREDIT, 4, 32],
    [format.CANCEL, 4],
  ]);
});

Deno.test("a later version is refused, not misread", () => {
  const entry = new TextEncoder().encode('{"version":2,"kind":"group","classes":[]}');
  assertThrows(() => decodeEntry(entry), TypeError, "version 1, and found 2");
  assertThrows(() => decodeJob(encode([2, "add", [0]])), TypeError, "version 1, and found 2");
  assertThrows(() => decodePacket(encode([2])), TypeError, "version 1, and found 2");
});

Deno.test("any value comes back as structuredClone gives it, within its stated size", () => {
  const anything = fc.anything({
    stringUnit: "binary",
    withBigInt: true,
    withBoxedValues: true,
    withDate: true,
    withMap: true,
    withSet: true,
    withSparseArray: true,
    withTypedArray: true,
  });
  fc.assert(
    fc.property(anything, (value) => {
      const { tree, size } = packArguments("", [value], {
        limit: 2 ** 32,
        locate: () => "stopped",
      });
      const bytes = encode(tree);
      assert(bytes.length <= size);
      assertEquals(show(unpack(decode(bytes), placeAsRef)), show([structuredClone(value)]));
    }),
    { numRuns: 500 },
  );
});

Deno.test("damaged input gives an error or plain data, and never touches a prototype", () => {
  const good = encodeJob("method", [samples()], LIMIT);
  const members = () => [Object, Array, Error].map((type) => Reflect.ownKeys(type.prototype));
  const before = members();
  const damage = fc.array(fc.tuple(fc.nat(good.length - 1), fc.nat(255)), {
    minLength: 1,
    maxLength: 3,
  });
  fc.assert(
    fc.property(damage, (changes) => {
      const bytes = good.slice();
      for (const [at, byte] of changes) bytes[at] = byte;
      let args: unknown[];
      try {
        ({ args } = decodeJob(bytes));
      } catch (error) {
        return assert(error instanceof Error);
      }
      // Packing refuses a function, so this also shows that none was made.
      encodeJob("method", args, LIMIT);
    }),
    { numRuns: 2000 },
  );
  assertEquals(members(), before);
});

Deno.test("__proto__ stays a key, in an object, an array and an error", () => {
  const evil = [format.OBJECT, "polluted", true];
  const cases: [unknown[], object][] = [
    [[format.OBJECT, "__proto__", evil], Object.prototype],
    [[format.KEYED_ARRAY, [format.ARRAY], "__proto__", evil], Array.prototype],
    [[format.ERROR, "Function", "Error", "", "__proto__", true, evil], Error.prototype],
  ];
  for (const [tree, prototype] of cases) {
    const value = unpack(tree, placeAsRef) as object;
    assert(Object.getPrototypeOf(value) === prototype && Object.hasOwn(value, "__proto__"));
  }
});

Deno.test("a short input cannot stand for something vast", () => {
  const deep = Array.from({ length: 1000 }).reduce((inner) => [format.ARRAY, inner], [
    format.ARRAY,
  ]);
  assertThrows(() => unpack(deep, placeAsRef), TypeError, "1000 levels");
  assertThrows(() => decode(Uint8Array.of(0xdd, 0x01, 0xff, 0xff, 0xff)), TypeError, "more bytes");
  for (const key of ["length", "30000000"]) {
    assertThrows(
      () => unpack([format.KEYED_ARRAY, [format.ARRAY], key, 3e7], placeAsRef),
      TypeError,
    );
  }
});
