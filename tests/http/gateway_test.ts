import { assertEquals } from "@std/assert";
import { brotliCompressSync, gzipSync } from "node:zlib";
import { serveHttpFor } from "../../io/openers.ts";
import { Events, SerialOwner } from "../io/helpers.ts";
import { startEngine } from "../support/engine.ts";
import { Puppet } from "../support/puppet.ts";
import { ANY, get, relayTo, serveIn } from "./helpers.ts";
import { RawPeer } from "./raw_peer.ts";

Deno.test("what fetch has decompressed is passed on as it is now, and nothing else changes", async () => {
  const page = "a line\n".repeat(20_000);
  const bodies = { gzip: gzipSync(page), br: brotliCompressSync(page), unknown: page };
  await using upstream = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    ({ url }) => {
      const encoding = new URL(url).pathname.slice(1) as keyof typeof bodies;
      return new Response(bodies[encoding] as BodyInit, {
        headers: { "content-encoding": encoding, "etag": "1" },
      });
    },
  );
  await using engine = await startEngine();
  const [front, back] = [
    await engine.spawn(Puppet, { core: 0 }),
    await engine.spawn(Puppet, { core: 1 }),
  ];
  const proxy = (_: unknown, port: number) => ({ url }: Request) => {
    const { pathname, search } = new URL(url);
    // With this header, fetch leaves the body compressed.
    const headers = new Headers(search ? { "accept-encoding": "identity" } : {});
    return fetch(`http://127.0.0.1:${port}${pathname}`, { headers });
  };
  const { port } = upstream.addr;
  for (const uri of [await serveIn(back, proxy, port), await relayTo(front, back, proxy, port)]) {
    for (
      const [path, encoding] of [["gzip", null], ["br", null], ["gzip?as-is", "gzip"], [
        "unknown",
        "unknown",
      ]]
    ) {
      const response = await fetch(`${uri}/${path}`);
      const { headers } = response;
      assertEquals(
        [headers.get("content-encoding"), headers.get("etag"), await response.text() === page],
        [encoding, "1", true],
        path!,
      );
    }
  }
});

Deno.test("requests wait for a busy actor up to its mailboxLimit, and not once their client has left", async () => {
  const owner = Object.assign(new SerialOwner(), { mailboxLimit: 3 });
  const calls = new Events<void>();
  const call = owner.call.bind(owner);
  const handled: string[] = [];
  await using server = await serveHttpFor(owner, ANY, ({ url }) => {
    handled.push(new URL(url).pathname);
    return new Response("served");
  });
  const { uri } = server.address;
  const free = Promise.withResolvers<void>();
  owner.hold(() => free.promise);
  owner.call = (...args) => (calls.push(), call(...args));
  const patient = get(`${uri}/patient`);
  await calls.next();
  const leavers = [await RawPeer.connect(uri), await RawPeer.connect(uri)];
  for (const leaver of leavers) {
    await leaver.write("GET /left HTTP/1.1\r\nHost: a\r\n\r\n");
    await calls.next();
  }
  assertEquals(await get(`${uri}/more`), "503 Service Unavailable");
  for (const leaver of leavers) await leaver.conn.closeWrite();
  for (const leaver of leavers) await leaver.ended().finally(() => leaver.conn.close());
  free.resolve();
  assertEquals([await patient, await get(`${uri}/later`)], ["200 served", "200 served"]);
  assertEquals(handled, ["/patient", "/later"]);
});
