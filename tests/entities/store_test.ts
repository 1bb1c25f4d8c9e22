import { assert, assertEquals, assertMatch, assertNotEquals, assertRejects } from "@std/assert";
import { entities } from "@troupe/actors/entities";
import { pathToFileURL } from "node:url";
import { Database } from "../../core/entities/stores/sqlite/database.ts";
import { isFault, type Write } from "../../core/entities/stores/port/protocol.ts";
import { startEngine } from "../support/engine.ts";
import { runDeno } from "../support/process.ts";
import { Box, Lazy, Money, Owner, Wallet } from "./actors.ts";
import { tempStore } from "./support.ts";

const ODD_KEYS = [
  ...["a", "A", "a ", "\u00e9", "e\u0301", "a\0", "a\0b", "\0", "1", "1.0", "__proto__", "%"],
  ...["'; DROP TABLE entities; --", '"', "\ud800", "\udc00", "\ufffd", "\ufeffa", "😀".repeat(256)],
];

Deno.test("keys stay apart and keep their state over a restart with another number of cores", async () => {
  using store = tempStore();
  const keys = [...ODD_KEYS, ...Array.from({ length: 600 }, (_, index) => `key ${index}`)];
  for (const [run, cores] of [3, 1, 2].entries()) {
    await using engine = await startEngine({ cores });
    const place = [store.path, pathToFileURL(store.path), pathToFileURL(store.path).href][run];
    const boxes = await entities(engine, Box, { name: "boxes", store: place });
    assertEquals(
      await Promise.all(keys.map((key, index) => boxes.get(key).ask.add(index))),
      keys.map((_, index) => index * (run + 1)),
    );
    const homes = await Promise.all(keys.map((key) => boxes.get(key).ask.whoAmI()));
    assertEquals(homes.map(({ key }) => key), keys);
    assertEquals(new Set(homes.map(({ core }) => core)).size, cores);
    assertEquals((await Array.fromAsync(boxes.keys())).sort(), keys.toSorted());
  }
  assertEquals(Object.keys(store.snapshot()), ["store.db"]);
});

Deno.test("names share a file by any path, also from actors on other cores, and each opens once", async () => {
  using store = tempStore();
  Deno.symlinkSync(store.path, `${store.dir}/link.db`);
  await using engine = await startEngine();
  const owner = await engine.spawn(Owner, { core: 1 });
  const [first, second] = await Promise.all([
    owner.ask.open("a", `${store.dir}/link.db`),
    entities(engine, Box, { name: "a\0'", store: store.path }),
  ]);
  await Promise.all([first.get("k").ask.put(1), second.get("k").ask.put(2)]);
  await second.get("gone").ask.put(3);
  await second.get("gone").ask.remove();
  await assertRejects(() => owner.ask.open("a", store.path), Deno.errors.AlreadyExists, '"a"');

  await owner.stop();
  await first.closed;
  assertEquals(await second.get("k").ask.get(), 2);
  assertEquals(await Array.fromAsync(second.keys()), ["k"]);
  const again = await entities(engine, Box, { name: "a", store: store.path });
  assertEquals(await again.get("k").ask.get(), 1);
});

Deno.test("state and args take sendable classes", async () => {
  using store = tempStore();
  await using engine = await startEngine({ cores: 1 });
  for (const total of [105n, 110n]) {
    const options = { name: "wallets", store: store.path, args: [new Money(100n)] } as const;
    await using wallets = await entities(engine, Wallet, options);
    assertEquals(await wallets.get("ada").ask.pay(new Money(5n)), new Money(total));
  }
});

Deno.test("a stop or a close handles the mail already sent, and waits for the saves of onStop", async () => {
  using store = tempStore();
  for (const [run, end] of ["stop", "close", "stop"].entries()) {
    await using engine = await startEngine({ cores: 1 });
    const lazy = await entities(engine, Lazy, { name: "lazy", store: store.path });
    const boxes = await entities(engine, Box, { name: "boxes", store: store.path });
    assertEquals(await lazy.get("k").ask.bump(), run + 1);
    assertEquals(await boxes.get("k").ask.add(0), run * 50);
    for (let sent = 0; sent < 50; sent++) boxes.get("k").tell.add(1);
    if (end === "close") {
      await Promise.all([boxes.close(), lazy.close()]);
      assertEquals(Object.keys(store.snapshot()), ["store.db"]);
    }
  }
});

Deno.test("an alarm fires after a restart, for a key that nobody calls", async () => {
  using store = tempStore();
  {
    await using engine = await startEngine();
    const boxes = await entities(engine, Box, { name: "boxes", store: store.path });
    await boxes.get("later").ask.wakeAt(2e12 + 0.5);
    await Promise.all(
      Array.from({ length: 40 }, (_, key) => boxes.get(`k${key}`).ask.wakeAt(engine.now() + 300)),
    );
  }
  // On a slow machine some have fired by now.
  const [{ due }] = store.sql("SELECT count(*) AS due FROM entities WHERE state IS NULL");
  await using engine = await startEngine({ cores: 3 });
  const boxes = await entities(engine, Box, { name: "boxes", store: store.path });
  await engine.logs.reach(due as number - 1);
  for (let key = 0; key < 40; key++) {
    const { ask } = boxes.get(`k${key}`);
    assertEquals([await ask.get(), await ask.alarm()], ["woken", undefined]);
  }
  assertEquals(await boxes.get("later").ask.alarm(), 2e12 + 0.5);
});

Deno.test("a damaged row fails its own key, every time, and is never taken for an empty state", async () => {
  using store = tempStore();
  const damage = {
    flipped: "state = x'920106'",
    cut: "state = x'92'",
    emptied: "state = NULL",
    blank: "state = x''",
    text: "state = 'five'",
    alarm: "alarm = 'soon'",
  };
  await using engine = await startEngine({ cores: 1 });
  const open = () => entities(engine, Box, { name: "boxes", store: store.path });
  {
    await using boxes = await open();
    for (const key of [...Object.keys(damage), "sound"]) await boxes.get(key).ask.put(5);
  }
  for (const [key, change] of Object.entries(damage)) {
    store.sql(`UPDATE entities SET ${change} WHERE key = CAST('${key}' AS BLOB)`);
  }
  const rows = store.sql("SELECT * FROM entities");
  const boxes = await open();
  for (const key of [...Object.keys(damage), "cut"]) {
    const message = `Cannot load "${key}" of "boxes": its row is damaged`;
    await assertRejects(() => boxes.get(key).ask.add(1), Error, message);
  }
  boxes.get("cut").tell.add(1);
  await engine.deadLetters.reach(Object.keys(damage).length + 2);
  assertEquals(await boxes.get("sound").ask.get(), 5);
  assertEquals(store.sql("SELECT * FROM entities"), rows);

  store.sql("DELETE FROM entities WHERE key = CAST('cut' AS BLOB)");
  assertEquals(await boxes.get("cut").ask.add(1), 1);
});

Deno.test("state may take 16 MiB; more rejects, keeps the last state, and replaces the instance", async () => {
  using store = tempStore();
  await using engine = await startEngine({ cores: 1 });
  const { ask } = (await entities(engine, Box, { name: "boxes", store: store.path })).get("k");
  const most = 16 * 1024 * 1024;
  assertEquals((await ask.tryBytes(most - 32)).error, undefined);
  const before = await ask.instance();
  const { error, state } = await ask.tryBytes(most);
  assert(error instanceof RangeError && error.message.includes('"k" of "boxes"'), error);
  assertEquals((state as Uint8Array).length, most - 32);
  assertNotEquals(await ask.instance(), before);
  assertEquals((await ask.get() as Uint8Array).length, most - 32);
});

Deno.test("a store that cannot be used is refused with the cause, and nothing changes", async (t) => {
  await using engine = await startEngine({ cores: 1 });
  const open = (store: string) => entities(engine, Box, { name: "boxes", store });
  type Store = ReturnType<typeof tempStore>;
  const { InvalidData, IsADirectory, NotFound } = Deno.errors;
  const make = async (path: string) => await (await open(path)).close();
  const cases: [string, typeof NotFound, (store: Store) => unknown][] = [
    ["not an SQLite database", InvalidData, ({ path }) => Deno.writeTextFileSync(path, "notes")],
    ["not a store of entities", InvalidData, ({ sql }) => sql("CREATE TABLE entities (a)")],
    ["version 3", InvalidData, async ({ path, sql }) => {
      await make(path);
      sql("PRAGMA user_version = 3");
    }],
    ["hard link", InvalidData, async ({ path }) => {
      await make(path);
      Deno.linkSync(path, `${path}.other`);
    }],
    ...[6000, 16_000].map((size): typeof cases[0] => ["damaged", InvalidData, async ({ path }) => {
      await make(path);
      Deno.truncateSync(path, size);
    }]),
    ["no such table", InvalidData, async ({ path, sql }) => {
      await make(path);
      sql("DROP TABLE entities");
    }],
    ["its log", InvalidData, async ({ path }) => {
      await make(path);
      Deno.writeTextFileSync(`${path}-wal`, "not a log".repeat(999));
    }],
    ...["wal", "shm", "lock"].map((
      end,
    ): typeof cases[0] => [
      `store.db-${end}`,
      IsADirectory,
      ({ path }) => Deno.mkdirSync(`${path}-${end}`),
    ]),
    ["directory", IsADirectory, ({ path }) => Deno.mkdirSync(path)],
    ["folder does not exist", NotFound, (store) => store.path = `${store.dir}/missing/store.db`],
  ];
  for (const [cause, Failure, prepare] of cases) {
    await t.step(cause, async () => {
      using store = tempStore();
      await prepare(store);
      const before = store.snapshot();
      const { message } = await assertRejects(() => open(store.path), Failure, cause);
      assert(message.startsWith(`Cannot open the store "${store.path}"`), message);
      assertEquals(store.snapshot(), before);
      assertEquals((await engine.stats()).cores[0].actors, 0);
    });
  }
});

Deno.test("a write that cannot be made fails no other, and a commit that fails is not tried again", () => {
  using store = tempStore();
  new Database(store.path).close();
  const write = (...keys: string[]) => {
    const database = new Database(store.path);
    const requests = keys.map((key): Write => ["write", key, Uint8Array.of(1), undefined]);
    const [outcomes] = database.perform([{ name: "n", requests }]);
    database.close();
    return outcomes.map(isFault);
  };
  const when = (key: string, action: string) =>
    store.sql(
      `CREATE TRIGGER ${key} BEFORE INSERT ON entities WHEN new.key = CAST('${key}' AS BLOB) BEGIN ${action}; END`,
    );
  when("bad", "SELECT raise(ABORT, 'no')");
  assertEquals(write("a", "bad", "b"), [false, true, false]);
  // A deferred constraint stands in for a disk that fails to sync.
  store.sql("CREATE TABLE pairs (a PRIMARY KEY, b REFERENCES pairs DEFERRABLE INITIALLY DEFERRED)");
  when("late", "INSERT INTO pairs VALUES (1, 2)");
  assertEquals(write("c", "late", "d"), [true, true, true]);
  assertEquals(store.sql("SELECT count(*) AS n FROM entities"), [{ n: 2 }]);
});

Deno.test("without permission to write, a store is refused and none is made", async () => {
  using store = tempStore();
  const saver = ["run", "--no-prompt", "-R", "tests/entities/saver.ts", store.path, "1", "count"];
  const { code, stderr } = await runDeno(saver);
  assertMatch(stderr, /NotCapable: Cannot open the store .*--allow-write/);
  assertEquals([code, store.snapshot()], [1, {}]);
});

Deno.test("a second engine is refused until the first has stopped, and a backup can be made meanwhile", async () => {
  using store = tempStore();
  await using first = await startEngine({ cores: 1 });
  await using second = await startEngine({ cores: 1 });
  const options = { name: "boxes", store: store.path };
  const boxes = await entities(first, Box, options);
  await boxes.get("k").ask.add(1);
  await assertRejects(() => entities(second, Box, options), Deno.errors.AlreadyExists, "is open");

  // In another process: Deno allows this statement only with every permission.
  const vacuum = `new (await import("node:sqlite")).DatabaseSync(Deno.args[0])
    .prepare("VACUUM INTO ?").run(Deno.args[1])`;
  const { code, stderr } = await runDeno(["eval", vacuum, store.path, `${store.dir}/backup.db`]);
  assertEquals(code, 0, stderr);
  await boxes.get("k").ask.add(1);
  const backup = await entities(first, Box, { ...options, store: `${store.dir}/backup.db` });
  assertEquals(await backup.get("k").ask.get(), 1);
  await first.stop();
  assertEquals(await (await entities(second, Box, options)).get("k").ask.get(), 2);
});
