// Entities among real cores, sockets and one another.

import { assert, assertEquals, assertMatch, assertRejects } from "@std/assert";
import { AskError, connect, transfer, upgradeWebSocket } from "@troupe/actors";
import { entities } from "@troupe/actors/entities";
import { lines } from "@troupe/actors/protocols";
import { startEngine } from "../support/engine.ts";
import { range } from "../support/values.ts";
import { Bouncer, Box, Counted, Door, Feed, Room } from "./actors.ts";
import { tempStore } from "./support.ts";

Deno.test("entities on real cores", async (t) => {
  using store = tempStore();
  await using engine = await startEngine();
  const options = { store: store.path, idleTimeout: 0, maxActive: 1 };
  const boxes = await entities(engine, Box, { ...options, name: "boxes" });

  await t.step("nothing is lost or reordered while instances keep stopping", async () => {
    await Promise.all(
      range(8).map(async (key) => {
        const box = boxes.get(`k${key}`);
        for (let total = 2; total <= 60; total += 2) {
          box.tell.add(1);
          assertEquals(await box.ask.add(1), total);
          if (total % 6 === 0) await engine.sleep(key);
        }
      }),
    );
    assertEquals([engine.deadLetters.entries, engine.logs.entries], [[], []]);
  });

  await t.step("a chain of calls may be longer than maxActive", async () => {
    const [first, ...rest] = [..."abcdef"].map((key) => boxes.get(key));
    assertEquals(await first.ask.relay(rest), [..."abcdef"]);
  });

  await t.step("ports and streams move to an entity", async () => {
    const { port1, port2 } = new MessageChannel();
    const greeting = new Promise((resolve) => port1.onmessage = ({ data }) => resolve(data));
    boxes.get("a").tell.greet(transfer(port2));
    assertEquals(await greeting, "a");
    port1.close();
    boxes.get("a").tell.keep(ReadableStream.from(["x", "y"]));
    assertEquals(await boxes.get("a").ask.get(), "xy");
  });

  await t.step("a room stays for as long as it has a connection, of TCP or WebSocket", async () => {
    const rooms = await entities(engine, Room, { ...options, name: "rooms" });
    const { uri } = await (await engine.spawn(Door)).ask.open(rooms.get("lobby"));
    await using server = Deno.serve(
      { hostname: "127.0.0.1", port: 0, onListen() {} },
      (request) => {
        if (request.method === "POST") return rooms.get("lobby").ask.fetch(request);
        const { socket, response } = upgradeWebSocket(request);
        rooms.get("lobby").tell.join(socket);
        return response;
      },
    );
    {
      await using ada = await connect(uri, { protocol: lines() });
      const heard = ada[Symbol.asyncIterator]();
      assertEquals((await heard.next()).value, "lobby has 1");
      await engine.sleep(50);
      await using bob = await connect(`ws://127.0.0.1:${server.addr.port}`, { protocol: lines() });
      assertEquals((await bob[Symbol.asyncIterator]().next()).value, "lobby has 2");
      const posted = await fetch(`http://127.0.0.1:${server.addr.port}`, {
        method: "POST",
        body: "to the",
      });
      assertEquals(await posted.text(), "to the lobby");
      bob.send("hello");
      assertEquals((await heard.next()).value, "hello");
    }
    assertMatch((await engine.logs.reach(1))[0].message, /"lobby".*stopped with 0/);
  });

  await t.step("an entity stays until the streams that it has sent have ended", async () => {
    const feeds = await entities(engine, Feed, { ...options, name: "feeds" });
    const logged = engine.logs.entries.length;
    assertEquals(await (await feeds.get("a").ask.respond()).text(), "012");
    assertEquals(await (await feeds.get("b").ask.respondLater()).text(), "012");
    await (await feeds.get("c").ask.respond()).body!.cancel();
    await feeds.get("d").ask.pass(boxes.get("fed"));
    await engine.logs.reach(logged + 4);
    assertEquals(await boxes.get("fed").ask.get(), "012");
  });

  await t.step("the body of a request that was answered unread keeps no entity", async () => {
    const bouncers = await entities(engine, Bouncer, { ...options, name: "bouncers" });
    const logged = engine.logs.entries.length;
    await using server = Deno.serve(
      { hostname: "127.0.0.1", port: 0, onListen() {} },
      (request) => bouncers.get("a").ask.fetch(request),
    );
    const upload = { method: "POST", body: new Uint8Array(200_000) };
    assertEquals(await (await fetch(`http://127.0.0.1:${server.addr.port}`, upload)).text(), "no");
    assertMatch((await engine.logs.reach(logged + 1))[logged].message, /Bouncer "a".*over/);
  });

  await t.step("a cycle of asks is a deadlock, which names the keys", async () => {
    const [ada, bob] = [boxes.get("ada"), boxes.get("bob")];
    for (const path of [[bob, ada], [ada]]) {
      const { reason, message } = await assertRejects(() => ada.ask.relay(path), AskError);
      assertEquals(reason, "deadlock");
      for (const { key } of path) assert(message.includes(`Box "${key}"`), message);
    }
    assertEquals(await ada.ask.relay([bob]), ["ada", "bob"]);
  });
});

Deno.test("a flood of new keys stays near maxActive", async () => {
  using store = tempStore();
  await using engine = await startEngine({ cores: 1 });
  for (const place of [undefined, store.path]) {
    const counts = new Int32Array(new SharedArrayBuffer(8));
    const options = { name: "flood", store: place, maxActive: 100, args: [counts] } as const;
    const flood = await entities(engine, Counted, options);
    await Promise.all(range(3000).map((key) => flood.get(`${key}`).ask.save()));
    assert(counts[1] <= 150, `${counts[1]} were active at once`);
    assertEquals((await Array.fromAsync(flood.keys())).length, 3000);
  }
});
