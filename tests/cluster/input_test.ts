import { Kvm } from "@nats-io/kv";
import { connect } from "@nats-io/transport-node";
import { assert, assertEquals, assertRejects } from "@std/assert";
import type { Ref } from "@troupe/actors";
import { ARRAY, ASK, OBJECT, TELL, THROWN } from "../../core/cluster/wire/format.ts";
import { encode } from "../../core/stored/message_pack.ts";
import { decodePacket, type Packet } from "../../core/cluster/wire/packet.ts";
import { newId } from "../../core/stored/shapes.ts";
import { Recording } from "../support/engine.ts";
import { Flaky, Target } from "./actors.ts";
import { natsTest, startNats } from "./nats_server.ts";
import { eventually, startNode } from "./nodes.ts";

natsTest("only listed methods can be called, of exposed actors and of Refs sent out", async () => {
  await using nats = await startNats();
  await using owner = await startNode(nats);
  await using caller = await startNode(nats);
  const target = await owner.engine.spawn(Target);
  await owner.cluster.expose("target", target);
  const remote = await caller.find("target");
  const untyped = remote as unknown as Ref<{ secret(): void }>;
  untyped.tell.secret();
  await assertRejects(() => untyped.ask.secret(), TypeError, '"secret" is not among the methods');
  assertEquals(await target.ask.notes(), []);

  await target.ask.note(await owner.engine.spawn(Flaky));
  const [flaky] = await remote.ask.notes() as Ref<Flaky>[];
  await assertRejects(() => flaky.ask.attempts(), TypeError, 'for "Flaky"');
  owner.cluster.allow(Flaky, ["attempts"]);
  assertEquals(await flaky.ask.attempts(), {});
  assertEquals(owner.cluster.stats().refused, 3);
});

natsTest("bad input is counted and dropped, and the node goes on", async (t) => {
  await using nats = await startNats();
  await using here = await startNode(nats);
  const target = await here.engine.spawn(Target);
  await here.cluster.expose("target", target);
  await using client = await connect({ servers: nats.url });
  const directory = await new Kvm(client).open("troupe_default");
  const { node, token } = (await directory.get("name.target"))!.json<Record<string, string>>();
  const me = newId();
  const received = new Recording<Packet>();
  client.subscribe(`troupe.default.node.${me}`, {
    callback: (_, { data }) => received.add(decodePacket(data)),
  });
  const publish = (bytes: Uint8Array) => client.publish(`troupe.default.node.${node}`, bytes);
  publish(encode([1, me, 1, 0, 0, 0, "a client written from the manual"]));
  const [{ fromSession: session }] = await received.reach(1);
  let sequence = 0;
  const packet = (...frames: unknown[]) => encode([1, me, 1, session, 0, ++sequence, frames]);
  const note = (value: unknown) => [TELL, token, null, "note", [ARRAY, value]];
  const counted = (name: "malformed" | "refused", count: number) =>
    eventually(() => here.cluster.stats()[name] === count);

  await t.step("packets that cannot be read", async () => {
    const endless = new Uint8Array(900_000).map((_, index) => index % 3 === 0 ? 0xdc : 0xff);
    const bad = [new Uint8Array(), Uint8Array.of(0xc1), endless, encode({}), encode([2, me])];
    [...bad, encode([1, "a b.>", 1, 0, 0, 0, ""])].forEach(publish);
    await counted("malformed", 6);
  });

  await t.step("frames that cannot be read, beside those that can", async () => {
    publish(packet(note(1), [99], [TELL], note([99]), note([OBJECT, 1, 2]), note(2)));
    await counted("malformed", 10);
    assertEquals(await target.ask.notes(), [1, 2]);
  });

  await t.step("an id that is not a token, and names that are no messages", async () => {
    const names = ["onStop", "constructor", "__proto__", "secret"];
    const tells = names.map((name) => [TELL, token, null, name, [ARRAY]]);
    publish(packet(...tells, [ASK, 1, target.id, null, "notes", [ARRAY]]));
    await counted("refused", 5);
    const answer = await received.find(({ sequence }) => sequence > 0);
    assertEquals((answer.body[0] as unknown[]).slice(0, 2), [THROWN, 1]);
  });

  await t.step("a packet that is repeated or early is not delivered", async () => {
    const [third, fourth] = [packet(note(3)), packet(note(4))];
    [fourth, third, third, fourth, packet(note(5))].forEach(publish);
    await eventually(async () => (await target.ask.notes()).includes(5));
    assertEquals(await target.ask.notes(), [1, 2, 3, 4, 5]);
  });

  await t.step("an entry of the directory that cannot be read", async () => {
    await directory.put("name.broken", '{"version":1,"kind":"actor","node":">"}');
    assertEquals(await here.cluster.lookup(Target, "broken"), undefined);
    await counted("malformed", 11);
    assert(here.engine.logs.entries.length < 11);
  });

  await t.step("a queue's message that cannot be read is set aside", async () => {
    const queue = await here.cluster.queue<Target>("jobs");
    await client.request("troupe.default.queue.jobs.waiting", "not MessagePack");
    await using _place = await queue.consume(target, { maxAttempts: 1 });
    const aside = await eventually(async () => (await Array.fromAsync(queue.setAside()))[0]);
    assertEquals([aside.method, here.cluster.stats().malformed], ["", 12]);
  });

  publish(encode([1, me, 0, session, 0, 0, "goodbye"]));
  await eventually(() => here.cluster.stats().links === 0);
});
