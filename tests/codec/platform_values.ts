// Values and errors as Deno and Node make them. Each maker gives a fresh one.

import assert from "node:assert";
import { Buffer } from "node:buffer";
import childProcess from "node:child_process";
import nodeCrypto from "node:crypto";
import dns from "node:dns";
import { EventEmitter, once } from "node:events";
import fs from "node:fs";
import net from "node:net";
import os from "node:os";
import path from "node:path";
import { createHistogram } from "node:perf_hooks";
import process from "node:process";
import querystring from "node:querystring";
import { DatabaseSync } from "node:sqlite";
import { Writable } from "node:stream";
import timers from "node:timers/promises";
import tls from "node:tls";
import url from "node:url";
import util from "node:util";
import v8 from "node:v8";
import vm from "node:vm";
import zlib from "node:zlib";

type Makers = Record<string, () => unknown>;

const HERE = import.meta.filename!;
const MISSING = `${HERE}.missing`;
const WRONG = 5 as never;

function query(sql: string) {
  const database = new DatabaseSync(":memory:");
  try {
    return database.prepare(sql).all();
  } finally {
    database.close();
  }
}

const realm = vm.createContext();
const inRealm = (source: string) => () => vm.runInContext(source, realm);

/** Each of these throws, or rejects. */
const FAILURES: Makers = {
  "path.join": () => path.join("a", WRONG),
  "fs.readFileSync": () => fs.readFileSync(MISSING),
  "fs.promises.stat": () => fs.promises.stat(MISSING),
  "fs.cpSync onto itself": () => fs.cpSync(HERE, HERE),
  "net.connect to a missing socket": () => once(net.connect({ path: MISSING }), "connect"),
  "net.SocketAddress": () => new net.SocketAddress({ port: 70_000 }),
  "dns.lookup": () => dns.lookup(WRONG, () => {}),
  "dns.Resolver": () => new dns.Resolver().setServers(["not an address"]),
  "zlib.gunzipSync": () => zlib.gunzipSync(Buffer.from("not gzip")),
  "zlib.gunzip": () => util.promisify(zlib.gunzip)(Buffer.from("not gzip")),
  "assert.deepStrictEqual": () => assert.deepStrictEqual({ a: new Map([[1, 2]]) }, { a: [1n] }),
  "assert.strictEqual of functions": () => assert.strictEqual(Math.min, Math.max),
  "assert.throws": () => assert.throws(() => {}, TypeError),
  "url.fileURLToPath": () => url.fileURLToPath("data:text"),
  "url.fileURLToPath with a slash": () => url.fileURLToPath("file:///a%2Fb"),
  "util.parseArgs": () => util.parseArgs({ args: ["--unknown"] }),
  "crypto.createHash": () => nodeCrypto.createHash("none"),
  "crypto.randomBytes": () => nodeCrypto.randomBytes(-1),
  "os.setPriority": () => os.setPriority(1000),
  "Buffer.alloc": () => Buffer.alloc(-1),
  "Buffer#readInt32LE": () => Buffer.alloc(1).readInt32LE(),
  "sqlite": () => query("select * from missing"),
  "child_process.execFileSync": () => childProcess.execFileSync("false"),
  "child_process.execFile": () => util.promisify(childProcess.execFile)(MISSING),
  "an unhandled error event": () => new EventEmitter().emit("error", { code: 1 }),
  "a stream with no write": () => new Writable().write("a"),
  "an aborted timer": () => timers.setTimeout(1, 0, { signal: AbortSignal.abort() }),
  "vm.Script": () => new vm.Script("("),
  "another realm's TypeError": inRealm("null.a"),
  "another realm's subclass": inRealm("throw new (class extends RangeError { n = [1] })('a')"),
  "another realm's AggregateError": inRealm("throw new AggregateError([new Error('a')], 'b')"),
  "Deno.readFile": () => Deno.readFile(MISSING),
  "Deno.readDirSync of a file": () => [...Deno.readDirSync(HERE)],
  "Deno.Command": () => new Deno.Command(MISSING).outputSync(),
  "Deno.dlopen": () => Deno.dlopen(MISSING, {}),
  "new URL": () => new URL("no scheme"),
  "atob": () => atob("*"),
  "structuredClone": () => structuredClone(() => {}),
  "getRandomValues": () => crypto.getRandomValues(new Uint8Array(70_000)),
  "QuotaExceededError": () => {
    throw new QuotaExceededError("full", { quota: 1, requested: 2 });
  },
  "AbortSignal": () => AbortSignal.abort().throwIfAborted(),
  "subtle.digest": () => crypto.subtle.digest("none", new Uint8Array()),
  "TextDecoder": () => new TextDecoder("utf-8", { fatal: true }).decode(new Uint8Array([255])),
  "JSON.parse": () => JSON.parse("{"),
  "Promise.any": () => Promise.any([Deno.stat(MISSING), Promise.reject(1)]),
  "Intl.Locale": () => new Intl.Locale("!"),
  "WebAssembly.compile": () => WebAssembly.compile(new Uint8Array(1)),
  "import": () => import(url.pathToFileURL(MISSING).href),
  "using": () => {
    using _ = { [Symbol.dispose]: () => path.join(WRONG) };
    atob("*");
  },
};

/** Every error of `FAILURES`, and one of each of Deno's classes. */
export const ERRORS: Makers = {
  ...Object.fromEntries(
    Object.entries(FAILURES).map(([name, fail]) => [name, async () => {
      try {
        await fail();
      } catch (error) {
        return error;
      }
      throw new Error(`${name} did not fail`);
    }]),
  ),
  ...Object.fromEntries(
    Object.entries(Deno.errors).map(([name, Class]) => [`Deno.errors.${name}`, () => new Class()]),
  ),
};

/** These can go to another process too. */
export const DATA: Makers = {
  "path.parse": () => path.parse(HERE),
  "fs.readFileSync": () => fs.readFileSync(HERE),
  "fs.statfsSync": () => fs.statfsSync(HERE),
  "fs.constants": () => fs.constants,
  "dns.lookup": () => dns.promises.lookup("127.0.0.1", { all: true }),
  "zlib.gzipSync": () => zlib.gzipSync("text"),
  "querystring.parse": () => querystring.parse("a=1&a=2&__proto__=3&toString=4"),
  "url.urlToHttpOptions": () => url.urlToHttpOptions(new URL("file:///a?b")),
  "util.parseArgs": () => util.parseArgs({ args: ["-a", "b"], strict: false, tokens: true }),
  "util.parseEnv": () => util.parseEnv("A=1"),
  "util.getCallSites": () => util.getCallSites(1),
  "util.getSystemErrorMap": () => util.getSystemErrorMap(),
  "crypto.randomBytes": () => nodeCrypto.randomBytes(9),
  "a JSON web key": () => nodeCrypto.createSecretKey("key", "utf8").export({ format: "jwk" }),
  "os.cpus": () => os.cpus(),
  "os.userInfo": () => os.userInfo(),
  "os.constants": () => os.constants,
  "os.networkInterfaces": () => os.networkInterfaces(),
  "process.versions": () => process.versions,
  "process.memoryUsage": () => process.memoryUsage(),
  "process.cpuUsage": () => process.cpuUsage(),
  "v8.getHeapStatistics": () => v8.getHeapStatistics(),
  "sqlite rows": () => query("select 1 as a, x'0102' as b, null as c, 0.5 as __proto__"),
  "child_process.spawnSync": () => childProcess.spawnSync("echo", ["a"]),
  "child_process.spawnSync that fails": () => childProcess.spawnSync(MISSING),
  "pooled Buffers": () => [Buffer.from("a"), Buffer.from("b")],
  "Deno.stat": () => Deno.stat(HERE),
  "Deno.readDir": () => Array.fromAsync(Deno.readDir(import.meta.dirname!)),
  "Deno.Command": () => new Deno.Command("echo", { args: ["a"] }).output(),
  "Deno.build": () => [Deno.build, Deno.version, Deno.memoryUsage(), Deno.systemMemoryInfo()],
  "URLPattern": () => new URLPattern({ pathname: "/:id" }).exec("file:///1"),
  "a match": () => /(?<digit>\d)(x)?/d.exec("a1"),
  "matchAll": () => [..."a1b2".matchAll(/(?<digit>\d)/g)],
  "a template's strings": () => ((strings: TemplateStringsArray) => strings)`a\n`,
  "groupBy": () => [Object.groupBy([1, 2], (n) => n % 2), Map.groupBy([1, 2], (n) => n % 2)],
  "allSettled": () => Promise.allSettled([1, Promise.try(() => path.join(WRONG))]),
  "Intl parts": () => new Intl.DateTimeFormat("en").formatToParts(0),
  "Intl options": () => new Intl.PluralRules("en").resolvedOptions(),
  "Intl segments": () => [...new Intl.Segmenter("en").segment("a😀")],
  "no prototype": () => Object.assign(Object.create(null), { a: Object.create(null) }),
  "an array with no prototype": () => Object.setPrototypeOf([1, 2], null),
  "a methodless array class": () => (class extends Array {}).of(1, 2),
  "a methodless map class": () => new (class extends Map<number, number> {})([[1, 2]]),
  "a methodless set class": () => new (class extends Set {})([1]),
  "a methodless date class": () => new (class extends Date {})(5),
  "a methodless view class": () => new (class extends Int16Array {})([1, 2]),
  "a regexp with its own source": () => Object.defineProperty(/a/, "source", { value: "(" }),
  "another realm's objects": inRealm("({ a: [1, , { b: 2 }], c: /(?<d>a)/.exec('a') })"),
  "another realm's collections": inRealm("[new Map([[{}, []]]), new Set([1]), new Date(5), /a/g]"),
  "another realm's boxes": inRealm("[1, 'a', true, 1n].map(Object)"),
  "another realm's bytes": inRealm("[new Float32Array([1]), new ArrayBuffer(2)]"),
  "another realm's shared views": inRealm(
    "((bytes) => [new DataView(bytes, 1), new Uint8Array(bytes).fill(1)])(new ArrayBuffer(4))",
  ),
  "another realm's methodless class": inRealm("new (class { a = 1 })()"),
};

/** These stay within the process. */
export const LOCAL_DATA: Makers = {
  "a resizable buffer": () => new ArrayBuffer(2, { maxByteLength: 8 }),
  "another realm's shared memory": inRealm("new Int32Array(new SharedArrayBuffer(8))"),
  "a File": () => new File(["a"], "a.txt", { type: "text/plain", lastModified: 5 }),
  "a Response's blob": () => new Response("a").blob(),
  "a key pair": () => crypto.subtle.generateKey("Ed25519", true, ["sign", "verify"]),
  "a secret KeyObject": () => nodeCrypto.createSecretKey("key", "utf8"),
  "a pair of KeyObjects": () => nodeCrypto.generateKeyPairSync("ed25519"),
  "a WebAssembly.Module": () => new WebAssembly.Module(Buffer.from("\0asm\x01\0\0\0")),
  "a certificate": () => new nodeCrypto.X509Certificate(tls.rootCertificates[0]),
  "a pair of elliptic keys": () => nodeCrypto.generateKeyPairSync("ec", { namedCurve: "P-256" }),
};

/** These would arrive without their methods. */
export const REFUSED: Makers = {
  "URLPattern itself": () => new URLPattern({ pathname: "/" }),
  "Intl.Collator": () => new Intl.Collator(),
  "ImageData": () => new ImageData(1, 1),
  "SocketAddress": () => new net.SocketAddress({ port: 1 }),
  "histogram": () => createHistogram(),
  "fs.statSync": () => fs.statSync(HERE),
  "a map class with methods": () =>
    new (class extends Map {
      sum() {}
    })(),
  "a class that takes a built-in's name": () =>
    new (class Map {
      get() {}
    })(),
  "another realm's class with methods": inRealm("new (class { a() {} })()"),
  "another realm's promise": inRealm("[Promise.resolve()]"),
  "another realm's WeakMap": inRealm("new WeakMap()"),
};
