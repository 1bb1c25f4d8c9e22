import { assertEquals, assertRejects } from "@std/assert";
import { Actor, AskError, type Ref } from "@troupe/actors";
import { explore, probe } from "@troupe/actors/testing";
import { startEngine } from "../support/engine.ts";

interface Listener {
  ring(times: number): void;
  next(): void;
}

Deno.test("a probe gives each message once, in order, with its sender", async () => {
  class Bell extends Actor {
    ring = (listener: Ref<Listener>) => listener.ask.ring(3);
  }
  await explore({ runs: 30 }, async (engine) => {
    const listener = await probe<Listener>(engine);
    const bell = await engine.spawn(Bell);
    const early = Promise.all([listener.next(), listener.expect("ring")]);
    listener.ref.tell.next();
    await listener.ref.ask.ring(1);
    await bell.ask.ring(listener.ref);
    assertEquals(await early, [{ method: "next", args: [], sender: undefined }, [1]]);
    assertEquals(await listener.next(), { method: "ring", args: [3], sender: bell });
  });
});

Deno.test("a probe's wait that times out loses nothing, and a wrong message is named", async () => {
  await explore({ runs: 10 }, async (engine) => {
    const listener = await probe<Listener>(engine);
    await assertRejects(() => listener.next({ timeout: 100 }), AskError, "100 ms");
    listener.ref.tell.ring(2);
    await assertRejects(() => listener.expect("next"), Error, 'and got "ring" with [ 2 ]');
  });
});

Deno.test("a probe works on real cores", async () => {
  await using engine = await startEngine();
  const listener = await probe<Listener>(engine, { core: 1 });
  listener.ref.tell.ring(2);
  assertEquals([await listener.expect("ring"), listener.ref.core], [[2], 1]);
});
