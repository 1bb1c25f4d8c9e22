// What core/ uses of Deno beyond its public API. docs/architecture.md has the list. Each test names
// what is lost if it fails on a new Deno.

import { assert, assertEquals } from "@std/assert";
import { AsyncLocalStorage } from "node:async_hooks";
import { createSecretKey } from "node:crypto";
import { channelsOver } from "../../core/channel/side_channel.ts";
import { isCredential } from "../../core/codec/node_crypto.ts";
import { Segment } from "../../core/codec/segment.ts";
import { baseMaker, canSwitch, EMPTY_CONTEXT, runIn } from "../../core/util/async_context.ts";
import { peek } from "../../core/util/modules.ts";
import { runDeno } from "../support/process.ts";

Deno.test("Deno's context switch works, without which every message is several times slower", () => {
  assert(canSwitch);
});

Deno.test("a store can be copied out of an async context, without which no trace is followed", () => {
  const store = new AsyncLocalStorage<string>();
  const baseWith = baseMaker<string>(EMPTY_CONTEXT, (value, code) => store.run(value, code));
  const bases = [baseWith("first"), baseWith("second")];
  assertEquals(bases.map((base) => runIn(base, () => store.getStore())), ["first", "second"]);
});

Deno.test("a Buffer slices text out of shared memory, without which no string can be read", () => {
  const { bytes, text } = new Segment(new SharedArrayBuffer(12), 4);
  bytes.set([0, 0, 0xc3, 0xa9]);
  assertEquals([text.utf8Slice(2, 4), text.latin1Slice(2, 4), text.ucs2Slice(2, 4)], [
    "é",
    "Ã©",
    "\ua9c3",
  ]);
});

Deno.test("a web MessagePort can be read at once, without which no engine starts", () => {
  const { port1, port2 } = new MessageChannel();
  const [near, far] = channelsOver([port1, port2]);
  near.to.post("posted", []);
  assertEquals([far.from.take(), far.from.take()], ["posted", undefined]);
  port1.close();
  port2.close();
});

Deno.test("what Deno can clone has its brand, without which a KeyObject cannot be sent", () => {
  assert(isCredential(createSecretKey(new Uint8Array(16))));
});

Deno.test("a module that is here imports at once, without which a main module's classes are not found", async () => {
  assertEquals((await peek(import.meta.resolve("../../core/util/modules.ts")))?.peek, peek);
});

Deno.test("a Worker can be unreferenced, without which deno serve and an unclosed store never exit", async () => {
  const host = JSON.stringify(import.meta.resolve("../../core/main/host.ts"));
  const program = `
    import { keepAlive } from ${host};
    const worker = new Worker("data:text/javascript,onmessage = () => {}", { type: "module" });
    keepAlive(worker, false);
    Deno.unrefTimer(setTimeout(() => Deno.exit(3), 10_000));
  `;
  assertEquals((await runDeno(["eval", program])).code, 0);
});
