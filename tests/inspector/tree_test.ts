import { assertEquals } from "@std/assert";
import { gate, open } from "../support/puppet.ts";
import { Clerk, inspected, outline } from "./inspected.ts";

Deno.test("the tree lists actors under their parents, across cores", async (t) => {
  await using at = await inspected();
  const boss = await at.engine.spawn(Clerk, { name: "boss", core: 0 });
  const ada = await boss.ask.hire("Ada Lovelace", 1);
  const bob = await boss.ask.hire("bob", 0);
  const eve = await ada.ask.hire("eve", 0);
  await at.engine.spawn(Clerk, { core: 1 });
  const listed = async (query = "") => outline((await at.tree(query)).nodes);
  const idOf = ({ id }: { id: string }) => id.split(":")[1];

  await t.step("a small tree is open, in the order of spawning", async () => {
    assertEquals(await listed(), [
      "boss on 0",
      "  Ada Lovelace on 1",
      "    eve on 0",
      "  bob on 0",
      "Clerk on 1",
    ]);
  });

  await t.step("a closed family is counted and not listed", async () => {
    const { nodes } = await at.tree(`show=${idOf(boss)}:0`);
    assertEquals(nodes.map(({ total, nodes }) => [total, nodes]), [[2, []], [0, []]]);
  });

  await t.step(
    "a search finds words of class and name, or an id, under their ancestors",
    async () => {
      const path = ["boss on 0", "  Ada Lovelace on 1", "    eve on 0"];
      for (const text of ["EVE", "clerk ev", eve.id, idOf(eve)]) {
        assertEquals(await listed(`search=${text}`), path);
      }
      assertEquals(await listed("search=love+ada"), path.slice(0, 2));
      assertEquals((await at.tree("search=clerk")).total, 5);
      for (const text of [".*", "(", "0.999.0", "999.1.0", "0.1.7", "eve bob"]) {
        assertEquals(await listed(`search=${encodeURIComponent(text)}`), []);
      }
    },
  );

  await t.step("mailboxes and restarts are shown, and can be sorted by", async () => {
    const door = gate();
    bob.tell.crash("once");
    bob.tell.crash("twice");
    for (let sent = 0; sent < 4; sent++) bob.tell.hold(door);
    await at.until(({ mailboxes }) => mailboxes[0]?.mailbox === 3);
    for (const order of ["mailbox", "restarts"]) {
      const [{ name, mailbox, restarts, holding }] =
        (await at.tree(`order=${order}`)).nodes[0].nodes;
      assertEquals([name, mailbox, restarts, holding], ["bob", 3, 2, "hold"]);
    }
    open(door);
  });

  await t.step("a stopped actor is gone, with its children", async () => {
    await ada.stop();
    assertEquals(await listed(), ["boss on 0", "  bob on 0", "Clerk on 1"]);
  });

  await t.step("a large family is listed a page at a time, up to a limit", async () => {
    await bob.ask.staff(30_000);
    const family = async (query: string) => {
      const { full, nodes } = await at.tree(query);
      const [{ total, nodes: children }] = nodes[0].nodes;
      assertEquals(children.map(({ order }) => order - children[0].order), [...children.keys()]);
      return [total, children.length, full];
    };
    assertEquals(await family(""), [30_000, 8, false]);
    assertEquals(await family(`show=${idOf(bob)}:150`), [30_000, 150, false]);
    assertEquals(await family(`show=${idOf(bob)}:99999999`), [30_000, 1997, true]);
    assertEquals((await at.tree("search=temp")).total, 30_000);
  });
});
