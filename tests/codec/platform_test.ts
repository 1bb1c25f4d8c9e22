// Compares every way of sending with structuredClone, on what Deno and Node themselves make.

import { assert, assertEquals, assertMatch, assertRejects, assertThrows } from "@std/assert";
import { Buffer } from "node:buffer";
import { deepStrictEqual } from "node:assert";
import { generateKeyPairSync, KeyObject, X509Certificate } from "node:crypto";
import type { Ref } from "@troupe/actors";
import * as format from "../../core/cluster/wire/format.ts";
import { decodeJob, encodeJob } from "../../core/cluster/wire/stored.ts";
import { unpack } from "../../core/stored/unpack.ts";
import { localLink } from "../channel/link.ts";
import { startEngine } from "../support/engine.ts";
import { range } from "../support/values.ts";
import { Mirror } from "./mirror.ts";
import { DATA, ERRORS, LOCAL_DATA, REFUSED } from "./platform_values.ts";

const { copy } = localLink();
const overWire = (value: unknown) => decodeJob(encodeJob("echo", [value], 2 ** 20)).args[0];

async function made(makers: Record<string, () => unknown>) {
  const values: [string, unknown][] = [];
  for (const [name, make] of Object.entries(makers)) values.push([name, await make()]);
  return values;
}

const [errors, data, localData, refused] = [
  await made(ERRORS),
  await made(DATA),
  await made(LOCAL_DATA),
  await made(REFUSED),
];

/** What structuredClone keeps of a value, in a form that can be compared. */
async function essence(value: unknown): Promise<unknown> {
  if (typeof value !== "object" || value === null) return value;
  if (value instanceof Error) return ["error", value.stack?.split("\n    --- asked")[0]];
  if (value instanceof Blob) return [value.constructor, value.type, await value.text()];
  if (value instanceof CryptoKey) return crypto.subtle.exportKey("jwk", value);
  if (value instanceof KeyObject) return [value.type, value.export({ format: "jwk" })];
  if (value instanceof X509Certificate) return value.fingerprint256;
  if (value instanceof WebAssembly.Module) return WebAssembly.Module.exports(value);
  if (value instanceof ArrayBuffer) return [value, value.maxByteLength];
  if (Buffer.isBuffer(value)) return new Uint8Array(value);
  if (![Object.prototype, Array.prototype].includes(Object.getPrototypeOf(value))) return value;
  const members = Object.entries(value).map(async ([key, member]) => [key, await essence(member)]);
  return [Array.isArray(value) && value.length, await Promise.all(members)];
}

async function assertKept(arrived: unknown, sent: unknown, label: string) {
  const clone = structuredClone(sent);
  deepStrictEqual([label, await essence(arrived)], [label, await essence(clone)]);
  if (!(clone instanceof Error)) return;
  const [error, original] = [arrived, sent] as (Error & Record<string, unknown>)[];
  assert(error instanceof clone.constructor, label);
  assertEquals(`${error}`, Error.prototype.toString.call(original), label);
  assert(Deno.inspect(error).includes(error.message.split("\n")[0]), label);
  for (const key of Object.getOwnPropertyNames(original)) {
    const field = original[key];
    if (key === "stack") continue;
    if (Object(field) !== field) assertEquals(error[key], field, `${label}: ${key}`);
    else if (Error.isError(field)) await assertKept(error[key], field, `${label}: ${key}`);
    else if (field instanceof URL) assert(`${error[key]}`.includes(field.href), label);
    else if (typeof field === "object") assertEquals(typeof error[key], "object", label);
  }
}

Deno.test("the platform's values cross as arguments, results, errors, details and args", async () => {
  await using engine = await startEngine({ cores: 1 });
  const mirror = await engine.spawn(Mirror);
  for (const [name, value] of [...errors, ...data, ...localData]) {
    const [echoed] = await mirror.ask.echo(value);
    await assertKept(echoed, value, `${name}, echoed`);
    const [thrown] = await mirror.ask.raise(value).then(() => [], (error) => [error]);
    await assertKept(thrown, value, `${name}, thrown`);
    const count = engine.logs.entries.length;
    mirror.tell.report(value);
    await assertKept((await engine.logs.reach(count + 1))[count].details[0], value, name);
    const supervised = await engine.spawn(Mirror, { args: [value], supervise: {} });
    await assertKept((await supervised.ask.args())[0], value, `${name}, as args`);
  }
});

Deno.test("an error that a core has met can be thrown or returned, printed and sent on", async () => {
  await using engine = await startEngine({ cores: 1 });
  const mirror = await engine.spawn(Mirror);
  for (const [name, local] of errors as [string, Error & { code?: unknown }][]) {
    for (const thrown of [true, false]) {
      const [error] = await mirror.ask.make(name, thrown).catch((error) => [error]);
      assertEquals([error.name, error.code], [local.name, local.code], name);
      await assertKept((await mirror.ask.echo(error))[0], error, name);
    }
  }
});

Deno.test("the platform's values cross between nodes, or are refused by name", async () => {
  for (const [name, value] of [...errors, ...data]) {
    await assertKept(overWire(value), value, name);
    await assertKept(copy(overWire(copy(value))), value, name);
  }
  const memory = new WebAssembly.Memory({ initial: 1, maximum: 1, shared: true });
  for (const value of [memory, ...localData.map(([, value]) => value)]) {
    assertThrows(() => overWire(value), TypeError, "cannot leave this process");
  }
});

Deno.test("an error from an older node can be printed", () => {
  const tree = [format.ERROR, "TypeError", "TypeError", "bad", "toString", true, "[Function]"];
  assertEquals(`${unpack(tree, () => ({}))}`, "TypeError: bad");
});

Deno.test("what would lose its methods is refused, but described in an error's field", async () => {
  await using engine = await startEngine({ cores: 1 });
  const mirror = await engine.spawn(Mirror);
  for (const [name, value] of refused) {
    await assertRejects(() => mirror.ask.echo(value), TypeError, "without its methods", name);
    const error = Object.assign(new Error("a"), { request: { id: 1, mirror, value } });
    const [{ request }] = await mirror.ask.echo(error) as [typeof error];
    assertEquals([request.id, typeof [request.value].flat()[0]], [1, "string"], name);
    assertEquals(await (request.mirror as Ref<Mirror>).ask.echo(1), [1]);
    await assertRejects(() => mirror.ask.echo([error, value]), TypeError, "args[0][1]", name);
  }
});

Deno.test("a key that Deno may not read back arrives whole, or is refused at the call", async () => {
  await using engine = await startEngine({ cores: 1 });
  const mirror = await engine.spawn(Mirror);
  const { publicKey } = generateKeyPairSync("dh" as "x25519", { group: "modp14" } as never);
  await mirror.ask.echo(publicKey).then(
    ([key]) => assert((key as KeyObject).equals(publicKey as never)),
    (error) => assertMatch(error.message, /args\[0\] is a key of type dh/),
  );
  assertEquals(await mirror.ask.echo(1), [1]);
});

Deno.test("what many errors share is looked through once, and stays shared", () => {
  for (const extra of [1, () => {}]) {
    let reads = 0;
    const input = {
      get counted() {
        return ++reads;
      },
      extra,
    };
    const errors = range(100).map(() => Object.assign(new Error(), { input }));
    const arrived = copy(errors);
    assert(reads < 10, `${reads} reads`);
    assertEquals(new Set(arrived.map(({ input }) => input)).size, 1);
  }
});

Deno.test("a view of a resizable buffer follows it as structuredClone's would", () => {
  const lengthAt = (view: ArrayBufferView, size: number) => {
    (view.buffer as ArrayBuffer).resize(size);
    try {
      return view.byteLength;
    } catch {
      return "out of bounds";
    }
  };
  for (const View of [Uint8Array, Uint32Array, DataView] as Uint8ArrayConstructor[]) {
    for (const size of [0, 4, 6, 8, 9, 12]) {
      for (const [offset, length] of [[0], [4], [0, 0], [0, 1], [4, 1], [4, 2], [0, 12], [12]]) {
        const buffer = new ArrayBuffer(12, { maxByteLength: 12 });
        let view, clone;
        try {
          view = new View(buffer, offset, length);
        } catch {
          continue;
        }
        new Uint8Array(buffer).fill(7);
        buffer.resize(size);
        const label = `${View.name}(${size} bytes, ${offset}, ${length})`;
        try {
          clone = structuredClone(view);
        } catch {
          assertThrows(() => copy(view));
          continue;
        }
        const arrived = copy(view);
        deepStrictEqual([arrived, buffer], [clone, clone.buffer], label);
        for (const next of [12, 8, 4, 0]) {
          assertEquals(lengthAt(arrived, next), lengthAt(clone, next), label);
        }
      }
    }
  }
});

Deno.test("a view of growable shared memory follows it on another core", async () => {
  await using engine = await startEngine({ cores: 1 });
  const mirror = await engine.spawn(Mirror);
  const memory = new SharedArrayBuffer(4, { maxByteLength: 8 });
  const views = [new Uint8Array(memory), new Uint8Array(memory, 0, 4)];
  const [[tracking, fixed]] = await mirror.ask.echo(views) as Uint8Array[][];
  memory.grow(8);
  views[0][1] = 7;
  assertEquals([tracking.length, fixed.length, tracking[1], fixed[1]], [8, 4, 7, 7]);
  assert(tracking.buffer === fixed.buffer);
});
