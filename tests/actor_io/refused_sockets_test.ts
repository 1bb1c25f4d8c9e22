import { assertEquals, assertRejects } from "@std/assert";
import { accept, connect, type Socket } from "@troupe/actors";
import { ANY_PORT, ask as converse, Events, protocol } from "../io/helpers.ts";
import { startEngine } from "../support/engine.ts";
import { Gate } from "./gate.ts";

Deno.test("an ask that throws closes the sockets that it brought and left unused, and no other", async () => {
  await using engine = await startEngine();
  const gate = await engine.spawn(Gate);
  const sockets = new Events<Socket>();
  await using listener = await accept(ANY_PORT, sockets.push);
  const dial = async () =>
    [await connect(listener.address.uri, { protocol }), await sockets.next()] as const;

  const [patient, kept] = await dial();
  await gate.ask.keep(kept);
  // A method's first message is decoded before its turn, and later ones in it.
  for (const method of ["refuse", "refuse", "refuseLater", "refuseLater"] as const) {
    const [[served, used], [refused, unused]] = [await dial(), await dial()];
    await assertRejects(() => gate.ask[method](used, { unused }), Error, "full");
    assertEquals((await refused.closed).kind, "peer");
    assertEquals(await converse(served, method), method);
    await served.close();
  }
  await gate.ask.serveKept();
  assertEquals(await converse(patient, "kept"), "kept");
  await patient.close();
});
