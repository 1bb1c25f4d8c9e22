import { assertEquals } from "@std/assert";
import { connect } from "@troupe/actors";
import { certify } from "../io/certificates.ts";
import { protocol, take } from "../io/helpers.ts";
import { startEngine } from "../support/engine.ts";
import { Station } from "./station.ts";

Deno.test("a released socket goes from core to core, and outlives the actors that had it", async () => {
  const { cert, key } = await certify();
  await using engine = await startEngine();
  const third = await engine.spawn(Station, { core: 0, args: ["c"] });
  for (const scheme of ["tcp", "stcp", "ws"]) {
    const second = await engine.spawn(Station, { core: 1, args: ["b", third] });
    const first = await engine.spawn(Station, { core: 0, args: ["a", second] });
    const subprotocols = scheme === "ws" ? ["v2"] : undefined;
    const [own, tls] = scheme === "stcp" ? [{ cert, key }, { caCerts: [cert] }] : [];
    const uri = await first.ask.open(`${scheme}://127.0.0.1:0`, own, subprotocols);
    const client = await connect(uri, { protocol, tls, subprotocols });
    const long = "é".repeat(100_000);
    for (const line of ["1", "next", "2", long, "next", long, "3"]) client.send(line);
    assertEquals(await take(client, 5), ["a 1", "b 2", `b ${long}`, `c ${long}`, "c 3"]);
    await Promise.all([first.stop(), second.stop()]);
    client.send("4");
    client.send("bye");
    assertEquals(await Array.fromAsync(client), ["c 4"]);
    const { code, reason } = await client.closed;
    assertEquals([code, reason], scheme === "ws" ? [4002, "v2"] : [undefined, undefined]);
  }
});
