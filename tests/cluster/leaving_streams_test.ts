import { assertEquals } from "@std/assert";
import { Feed, KINDS, Ledger } from "../engine/feeds.ts";
import { natsTest, startNats } from "./nats_server.ts";
import { eventually, startNode } from "./nodes.ts";

natsTest("a stream of any kind ends when its consumer on another node leaves", async () => {
  await using nats = await startNats();
  await using there = await startNode(nats, { name: "there" });
  await using here = await startNode(nats);
  for (const { cluster } of [here, there]) {
    cluster.allow(Feed, ["open"]);
    cluster.allow(Ledger, ["change", "begun", "dawdle", "silence", "idle"]);
  }
  await there.cluster.expose("feed", await there.engine.spawn(Feed));
  const feed = await eventually(() => here.cluster.lookup(Feed, "feed"));
  await Promise.all(
    KINDS.flatMap((kind) =>
      ["before the answer", "after an item", "by a signal"].map(async (when) => {
        const ledger = await here.engine.spawn(Ledger);
        const controller = new AbortController();
        const { ask } = feed.with({ signal: controller.signal });
        const items = ask.open(kind, ledger)[Symbol.asyncIterator]();
        if (when !== "before the answer") await items.next();
        if (when === "by a signal") controller.abort();
        else await items.return!();
        assertEquals(await ledger.ask.ended(), [1, -1], `${kind}, ${when}`);
      })
    ),
  );
  assertEquals(there.engine.logs.entries.filter(({ level }) => level === "error"), []);
});
