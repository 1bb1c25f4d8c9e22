import { assert, assertEquals } from "@std/assert";
import { PostgresStore } from "../../core/cli/stores/postgres.ts";
import type { TableChange } from "../../core/entities/stores/changes.ts";
import { addressOf } from "../../core/entities/stores/postgres/address.ts";
import { Batch } from "../../core/entities/stores/postgres/batch.ts";
import { PgConnection } from "../../core/entities/stores/postgres/connection.ts";
import { Database } from "../../core/entities/stores/postgres/database.ts";
import { Ownership } from "../../core/entities/stores/postgres/ownership.ts";
import { Reader } from "../../core/entities/stores/postgres/reader.ts";
import { MESSAGES_PER_PAGE, type QueuedMessage } from "../../core/entities/stores/store.ts";
import { eventually } from "../cluster/nodes.ts";
import { postgresTest, startPostgres } from "../support/postgres.ts";
import { range } from "../support/values.ts";

const PATIENCE = 60_000;
const PAGE = MESSAGES_PER_PAGE;

const sent = (key: string, count: number, from = 0) =>
  range(count).map((n): TableChange => {
    const message = { sender: "s", id: `${from + n}`, due: 1, method: "m", body: Uint8Array.of(1) };
    return { kind: "enqueue", name: "n", key, message, once: undefined };
  });
const handled = ({ serial }: QueuedMessage): TableChange => ({ kind: "handled", serial });
const putOff = ({ serial }: QueuedMessage, due: number | undefined): TableChange => ({
  kind: "progress",
  serial,
  progress: { due, attempts: 1, crashes: 0, error: "e" },
});

postgresTest("a long backlog from one sender", async (t) => {
  await using server = await startPostgres({ settings: { autovacuum: "off" } });
  using held = new DisposableStack();
  const address = addressOf(server.url, {});
  const database = held.adopt(await Database.open(address), (each) => each.close());
  await new Ownership(database, "n", "default", new AbortController().signal)
    .writeMap(Uint8Array.of(1), 0, ["a", "b"].map((host) => ({ host, partitions: undefined })));
  const reader = new Reader(database, "n");
  const inbox = async (key: string, now = 1) =>
    (await reader.read([["inbox", key, now, PAGE]]))[0] as QueuedMessage[];

  /** A host whose transactions the test can keep open. */
  async function connect(host: string) {
    const connection = held.adopt(
      await PgConnection.open(address.parameters, PATIENCE),
      (each) => each.close(),
    );
    const sql = <Row>(text: string, values?: unknown[]) =>
      connection.query<Row>(text, values, PATIENCE);
    let batch = 0;
    function commit(key: string, changes: TableChange[]) {
      const values = [host, ++batch, 0, ...new Batch([["post", key, changes]]).values];
      const call = database.schema.routines.callOf("commit", values.length);
      return sql(call, values);
    }
    return { sql, commit };
  }
  const [sender, receiver] = [await connect("a"), await connect("b")];

  await t.step("makes no failure or page cost more, by plans made for an empty table", async () => {
    await server.sql("VACUUM ANALYZE");
    const pagesRead = async (key: string, length: number) => {
      for (let at = 0; at < length; at += 1000) await sender.commit("s", sent(key, 1000, at));
      const [first, ...rest] = await inbox(key);
      const fetched = async () => {
        const [{ sum }] = await receiver.sql<{ sum: string }>(
          `SELECT sum(pg_stat_get_xact_blocks_fetched(oid)) FROM pg_class
            WHERE relnamespace = 'troupe'::regnamespace`,
        );
        return Number(sum);
      };
      const read = (routine: "inbox" | "sweep", ...values: unknown[]) =>
        receiver.sql(database.schema.routines.callOf(routine, 1 + values.length), ["n", ...values]);
      await receiver.sql("BEGIN");
      const before = await fetched();
      await receiver.commit(key, [putOff(first, 50), ...sent(key, 1, length)]);
      const asks = JSON.stringify([{ n: 0, key, now: 49, most: PAGE }]);
      assertEquals([await read("inbox", asks), await read("sweep", "b", 0, 0, 49)], [[], []]);
      await receiver.commit(key, [first, ...rest].map(handled));
      const pages = await fetched() - before;
      await receiver.sql("COMMIT");
      assertEquals(
        (await inbox(key, 50)).map(({ id, due }) => [id, due]),
        range(PAGE).map((n) => [`${PAGE + n}`, 50]),
      );
      return pages;
    };
    await receiver.commit("none", [...sent("none", 1), { kind: "handled", serial: 0 }, {
      kind: "dequeue",
      name: "n",
      key: "none",
      id: "0",
    }]);
    const [short, long] = [await pagesRead("short", 1000), await pagesRead("long", 20_000)];
    assert(long < 1.5 * short, `${long} pages against ${short}`);
  });

  /** The second begins while the first is open, and has to wait for it. */
  async function overlap(
    [first, ...early]: [typeof sender, string, TableChange[]],
    [second, ...late]: [typeof sender, string, TableChange[]],
  ) {
    await first.sql("BEGIN");
    await first.commit(...early);
    let over = false;
    const committing = second.commit(...late).then(
      () => true,
      (error) => error.code === "55P03" ? false : Promise.reject(error),
    )
      .finally(() => over = true);
    await eventually(async () =>
      over || (await first.sql("SELECT FROM pg_locks WHERE NOT granted")).length > 0
    );
    await first.sql("COMMIT");
    // After a lock_timeout, as the pool does.
    if (!await committing) await second.commit(...late);
  }
  const ways = { handles: handled, "sets aside": (each: QueuedMessage) => putOff(each, undefined) };
  for (const [verb, leave] of Object.entries(ways)) {
    for (const order of ["before", "after"]) {
      await t.step(
        `strands none that is sent just ${order} another host ${verb} a page`,
        async () => {
          const key = `${verb} ${order}`;
          await sender.commit("s", sent(key, PAGE));
          const leaving = (await inbox(key)).map(leave);
          if (order === "before") {
            await overlap([sender, "s", sent(key, 1, PAGE)], [receiver, key, leaving]);
          } else await overlap([receiver, key, leaving], [sender, "s", sent(key, 1, PAGE)]);
          assertEquals(
            (await inbox(key)).map(({ id }) => id),
            [`${PAGE}`],
          );
        },
      );
    }
  }

  await t.step("strands none while another host dequeues the next page", async () => {
    const key = "dequeued";
    await sender.commit("s", sent(key, 2 * PAGE + 1));
    const dequeues = range(PAGE).map((n): TableChange => ({
      kind: "dequeue",
      name: "n",
      key,
      id: `${PAGE + n}`,
    }));
    await overlap([sender, "s", dequeues], [receiver, key, (await inbox(key)).map(handled)]);
    assertEquals((await inbox(key)).map(({ id }) => id), [`${2 * PAGE}`]);
  });

  await t.step("is given to the command line with the times that it waits for", async () => {
    await using store = await PostgresStore.open(server.url, "read", {});
    const rows = await Array.fromAsync(store.rows("messages", { name: "n", key: "short" }));
    assertEquals([rows.length, new Set(rows.map(({ due }) => due))], [1001 - PAGE, new Set([50])]);
  });
});
