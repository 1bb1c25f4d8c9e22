import { assert, assertEquals, assertInstanceOf, assertRejects } from "@std/assert";
import { startEngine } from "../support/engine.ts";
import { ask, cast, Puppet } from "../support/puppet.ts";

/** Sources of values that throw, or lie, when they are looked at. */
const AWKWARD = [
  "(({ proxy, revoke }) => (revoke(), proxy))(Proxy.revocable({}, {}))",
  "new Proxy({}, { has() { throw 1; } })",
  "Object.defineProperty(new Error(), 'cause', { get() { throw 1; } })",
  "Object.defineProperty(Promise.resolve(), 'constructor', { get() { throw 1; } })",
  "({ get then() { throw 1; } })",
  "new class { [Symbol.for('Deno.customInspect')]() { throw 1; } }()",
  "Object.create(Blob.prototype)",
  "Object.defineProperty(/a/, 'source', { value: '(' })",
  "Object.assign(Object.create(Array.prototype), { length: -1 })",
];

Deno.test("whatever a handler returns or throws, its ask settles and its actor lives on", async () => {
  await using engine = await startEngine();
  const { b } = await cast(engine);
  for (const value of AWKWARD) {
    for (const kind of ["", "async"]) {
      for (const verb of ["return", "throw"]) {
        const script = `${kind} () => { ${verb} ${value}; }`;
        const outcome = await b.with({ timeout: 5000 }).ask.run(script).catch((error) => error);
        assertEquals((outcome as { reason?: string })?.reason, undefined, script);
        assertEquals(await b.with({ timeout: 5000 }).ask.echo(script), script);
      }
    }
  }
  assertEquals(engine.logs.entries, []);
});

Deno.test("whatever a told handler throws, the failure is logged and the actor restarts", async () => {
  await using engine = await startEngine();
  const puppet = await engine.spawn(Puppet, { supervise: { maxRestarts: Infinity } });
  for (const value of AWKWARD) puppet.tell.run(`async () => { throw ${value}; }`);
  assertEquals(await puppet.with({ timeout: 5000 }).ask.echo("alive"), "alive");
  assertEquals(engine.logs.entries.length, AWKWARD.length);
  assert(engine.logs.entries.every(({ message }) => message.endsWith("the actor restarts")));
});

Deno.test("a CryptoKey passes through a core that has not used crypto before", async () => {
  await using engine = await startEngine();
  const { b } = await cast(engine);
  const algorithm: HmacKeyGenParams = { name: "HMAC", hash: "SHA-256" };
  const key = await crypto.subtle.generateKey(algorithm, false, ["sign", "verify"]);
  const data = new Uint8Array([1]);
  const signed = await crypto.subtle.sign("HMAC", await b.ask.echo(key) as CryptoKey, data);
  assert(await crypto.subtle.verify("HMAC", key, signed, data));
});

Deno.test("shared WebAssembly memory is shared, and WebAssembly's errors keep their class", async () => {
  await using engine = await startEngine();
  const { b } = await cast(engine);
  const memory = new WebAssembly.Memory({ initial: 1, maximum: 1, shared: true });
  await ask(b, (_, memory) => new Uint8Array(memory.buffer)[0] = 7, memory);
  assertEquals(new Uint8Array(memory.buffer)[0], 7);
  await assertRejects(() => b.ask.echo(new WebAssembly.Memory({ initial: 1 })), TypeError);
  assertInstanceOf(await b.ask.echo(new WebAssembly.RuntimeError()), WebAssembly.RuntimeError);
});
