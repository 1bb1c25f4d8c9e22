import { assertEquals } from "@std/assert";
import { projectPath, startDeno } from "../support/process.ts";
import { checkOutRelease } from "../support/release.ts";
import { keysOn, startHost } from "./entity_nodes.ts";
import { natsTest, startNats } from "./nats_server.ts";

const PROGRAM = "tests/cluster/entity_node.ts";

natsTest("a released host and a new one share the keys of a name", async () => {
  await using nats = await startNats();
  using release = await checkOutRelease("0.2");
  await Deno.copyFile(projectPath(PROGRAM), `${release.path}/${PROGRAM}`);
  await using old = startDeno(["run", "-RNE", PROGRAM, nats.url], { cwd: release.path });
  await Promise.race([
    old.stdout.reach(1),
    old.ended.then(() => Promise.reject(new Error(old.stderr.entries.join("\n")))),
  ]);
  await using node = await startHost(nats, "new");
  const { items } = node;
  const [[here], [there]] = [await keysOn(items, "new", 1), await keysOn(items, "released", 1)];

  await items.get(there).ready();
  items.get(there).tell.add(10);
  // The old host is sent the new one's `entity.self`, and calls that.
  await items.get(here).ask.addThrough(there, 3);
  assertEquals(
    [await items.get(there).ask.get(), await items.peek(there), await items.peek(here)],
    [7, 7, 3],
  );

  await items.get(there).ask.wakeAt(2e12);
  old.child.kill("SIGINT");
  await old.ended;
  const { ask } = items.get(there);
  assertEquals([await ask.where(), await ask.get(), await ask.alarm()], ["new", 7, 2e12]);
});
