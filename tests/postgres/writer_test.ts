import { assert, assertEquals } from "@std/assert";
import { partitionOf } from "../../core/entities/keys.ts";
import type { TableChange } from "../../core/entities/stores/changes.ts";
import { addressOf } from "../../core/entities/stores/postgres/address.ts";
import type { KeyWrite } from "../../core/entities/stores/postgres/batch.ts";
import { Database } from "../../core/entities/stores/postgres/database.ts";
import { Ownership } from "../../core/entities/stores/postgres/ownership.ts";
import { Writer } from "../../core/entities/stores/postgres/writer.ts";
import { postgresTest, startPostgres } from "../support/postgres.ts";
import { range } from "../support/values.ts";

const BYTES = Uint8Array.of(1);

postgresTest("a batch of commits", async (t) => {
  await using server = await startPostgres();
  const database = await Database.open(addressOf(server.url, {}));
  using _ = { [Symbol.dispose]: () => database.close() };
  const ownership = new Ownership(database, "n", "default", new AbortController().signal);
  const hosts = [{ host: "h", partitions: ["a", "b"].map(partitionOf) }];
  assertEquals(await ownership.writeMap(BYTES, 0, hosts), 1);
  assertEquals(await ownership.writeMap(BYTES, 0, []), undefined);
  const writer = new Writer(database, "h", true, () => {});
  const refused = async (writes: KeyWrite[]) => [...(await writer.write(writes)).keys()];
  const post = (key: string, ...changes: TableChange[]): KeyWrite => ["post", key, changes];
  const column = (table: string, name: string) =>
    server.sql(`SELECT convert_from(${name}, 'UTF8') FROM troupe.${table} ORDER BY 1`);

  await t.step("stores those in its host's partitions, and no others", async () => {
    const writes = ["other", "a"].map((key): KeyWrite => ["write", key, BYTES, undefined]);
    assertEquals([await refused(writes), await column("entities", "key")], [[writes[0]], ["a"]]);
  });

  await t.step("keeps the order of a key's changes, within a commit and across them", async () => {
    const row = (collection: string, position: string, bytes?: Uint8Array): TableChange => ({
      kind: "row",
      collection,
      position,
      bytes,
    });
    const index = (index: string, position?: string): TableChange => ({
      kind: "index",
      index,
      position,
    });
    const failures = await refused([
      post("a", row("c", "purged", BYTES), index("h", "purged"), { kind: "purge" }),
      post("b", row("c", "of b", BYTES), row("d", "cleared", BYTES), index("i", "replaced")),
      post("a", row("c", "removed", BYTES), row("c", "twice", BYTES), index("j", "removed")),
      post("b", { kind: "clear", collection: "d" }, row("d", "after", BYTES), index("i", "last")),
      post("a", row("c", "removed"), row("c", "twice", BYTES), index("j")),
    ]);
    assertEquals(failures, []);
    assertEquals(await column("collections", "position"), ["after", "of b", "twice"]);
    assertEquals(await column("index_entries", "position"), ["last"]);
  });

  await t.step("is sent once more, however many reuse an idempotency key", async () => {
    const call = (id: string, digest: string) =>
      post("a", { kind: "receipt", since: 0, receipt: { id, digest, time: 1, result: undefined } });
    await refused(range(50).map((n) => call(`${n}`, "first")));
    const reusing = range(50).map((n) => call(`${n}`, "second"));
    const transactions = async () => Number(await server.sql("SELECT pg_current_xact_id()"));
    const before = await transactions();
    assertEquals(await refused([call("0", "first"), ...reusing, call("new", "second")]), reusing);
    assert(await transactions() - before < 10);
    assertEquals((await column("receipts", "id")).length, 51);
  });

  await t.step("leaves a message alone whose serial was once another key's", async () => {
    const message = { sender: "s", id: undefined, due: 1, method: "m", body: BYTES };
    const send = (name: string, key: string) =>
      post("a", { kind: "enqueue", name, key, message, once: undefined });
    await refused([send("n", "b"), send("other", "a")]);
    const progress = { due: 2, attempts: 1, crashes: 0, error: undefined };
    for (const serial of [1, 2]) {
      await refused([
        post("a", { kind: "progress", serial, progress }, { kind: "handled", serial }),
      ]);
    }
    assertEquals(await server.sql("SELECT due FROM troupe.messages"), ["1", "1"]);
  });
});
