import { assertEquals, assertMatch } from "@std/assert";
import { ALARM, CLI, cli, json, openDrawers, refuses, UNRULY } from "../cli/support.ts";
import { tempStore } from "../entities/support.ts";
import { runDeno } from "../support/process.ts";
import { keysUpTo, startHost } from "./entity_nodes.ts";
import { natsTest, startNats } from "./nats_server.ts";

natsTest("the command line reads JetStream, and copies out of it", async () => {
  await using nats = await startNats();
  using file = tempStore();
  const name = "Odd_items é";
  const store = [nats.url, "--namespace", "Shop"];
  const keys = [...keysUpTo(100), UNRULY];
  {
    await using host = await startHost(nats, "a", { namespace: "Shop", entities: { name } });
    await Promise.all([...keys, "gone"].map((key) => host.items.get(key).ask.put({ key })));
    await host.items.get("gone").ask.remove();
    await host.items.get("key 1").ask.wakeAt(ALARM);
    assertEquals(await json("names", ...store), [{ name, keys: 101, queued: 0, setAside: 0 }]);
    const { stderr } = await runDeno([...CLI, "copy", ...store, `${file.dir}/early.db`]);
    assertMatch(stderr, /^warning: a program may have "Odd_items é" open/);
  }
  await refuses(["show", ...store, name, "gone"], /no key "gone"/);
  await refuses(["keys", nats.url, name], /has no name "Odd_items é"/);
  await refuses(["delete", ...store, name], /JetStream can only be read/);

  assertEquals(await cli("copy", ...store, file.path), `${name}: 101 keys and 0 messages copied\n`);
  assertMatch(await cli("copy", ...store, file.path), /there already/);
  for (const each of [store, [file.path]]) {
    const { state, alarm } = await json("show", ...each, name, "key 1");
    assertEquals([state, alarm], [{ key: "key 1" }, ALARM]);
  }
  await using program = await openDrawers(file.path, false, name);
  for (const key of keys) assertEquals(await program.drawers.peek(key), { key });

  await nats.kill();
  await refuses(
    ["names", nats.url.replace("//", "//ada:secret@")],
    /^(?!.*secret).*cannot be reached/,
  );
});
