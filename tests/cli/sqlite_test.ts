import { assert, assertEquals, assertMatch, assertStringIncludes } from "@std/assert";
import { entities } from "@troupe/actors/entities";
import type { TableChange } from "../../core/entities/stores/changes.ts";
import { Database } from "../../core/entities/stores/sqlite/database.ts";
import { tempStore } from "../entities/support.ts";
import { Trip } from "../inspector/trips.ts";
import { startEngine } from "../support/engine.ts";
import { projectPath, runDeno, startDeno, startProcess } from "../support/process.ts";
import { gate } from "../support/puppet.ts";
import { lacks } from "../support/tools.ts";
import { range } from "../support/values.ts";
import { Colour } from "./drawer.ts";
import {
  ALARM,
  CLI,
  cli,
  everything,
  fill,
  json,
  openDrawers,
  refuses,
  UNRULY,
  worksOn,
} from "./support.ts";

const MESSAGE = "name, key, sender, due, attempts, crashes, method, body, checksum";

async function filled() {
  const file = tempStore();
  await fill(file.path);
  return file;
}

Deno.test("the commands print what is stored, and change no file", async () => {
  using file = await filled();
  const before = file.snapshot();
  await cli("names", file.path);
  assertEquals(file.snapshot(), before);
  const texts = await everything(file.path);
  assertEquals(
    texts[0],
    "drawers  3 keys, 1 queued, 2 set aside\nothers   1 key, 0 queued, 0 set aside\n",
  );
  assertEquals(texts[1].split("\n").length, 4);
  assertEquals(texts[2].split("\n"), [
    '2100-01-01T00:00:00.000Z  drawers  top  put(1)  id "dust"',
    ...["first", "second"].map((item) =>
      `set aside                 drawers  low  pull("${item}")  1 attempt  last error "RangeError: it is jammed"`
    ),
    "",
  ]);
  assertEquals(
    texts[3],
    `state     {
            price: Money { cents: 250n },
            tags: Set(1) { "new" },
            seen: Map(1) { 1 => NaN }
          }
alarm     2100-01-01T00:00:00.000Z
index     colour = "red"
messages  1 queued, 0 set aside

collection letters
  -1.5: Uint8Array(2) [ 1, 2 ]
  2: "two"
  "b": { to: "Bob" }

collection notes
  "a": null
`,
  );
  const documents = await everything(file.path, "--json");
  for (const text of [...texts, ...documents]) assertMatch(text, /^[\n -~\ufffd]*$/);
  const [names, keys, queued, top, long] = documents.map((text) => JSON.parse(text));
  assertEquals(names[0], { name: "drawers", keys: 3, queued: 1, setAside: 2 });
  assertEquals(keys, ["k".repeat(512), "top", UNRULY]);
  assertEquals(queued[1], {
    ...{ name: "drawers", key: "low", method: "pull", args: ["first"] },
    ...{ due: null, setAside: true, attempts: 1, error: "RangeError: it is jammed" },
  });
  assertEquals(top, {
    ...{
      name: "drawers",
      key: "top",
      alarm: ALARM,
      indexes: { colour: "red" },
      queued: 1,
      setAside: 0,
    },
    state: { price: { $class: "Money", cents: "250" }, tags: ["new"], seen: [[1, "NaN"]] },
    collections: {
      letters: [[-1.5, "AQI="], [2, "two"], ["b", { to: "Bob" }]],
      notes: [["a", null]],
    },
  });
  assertEquals(long.collections, { [UNRULY]: [[UNRULY, UNRULY]] });
  assertEquals(await json("queued", file.path, "drawers", "--set-aside"), queued.slice(1));
  // Readers that overlap may leave an empty log behind.
  assert(file.snapshot()["store.db"] === before["store.db"]);
});

Deno.test("a store in use is read, and retry reaches its program", async () => {
  using file = await filled();
  await worksOn(file.path, file.path);
  await using program = await openDrawers(file.path);
  const state: Record<string, unknown> = {
    colour: new Colour("#f00"),
    at: new URL("https://example.com/"),
  };
  state.self = state;
  await program.drawers.get("-x").ask.put(state);
  assertEquals((await json("show", file.path, "drawers", "--", "-x")).state, {
    colour: { $class: "Colour", encoded: "#f00" },
    at: "https://example.com/",
    self: "[Circular]",
  });
});

Deno.test("show prints a workflow's steps in their order", async () => {
  using file = tempStore();
  await using engine = await startEngine({ cores: 1 });
  const trips = await entities(engine, Trip, { name: "trips", store: file.path, args: [gate()] });
  await trips.get("paris").ask.start({ secret: "a ticket", fails: true });
  await trips.get("paris").ask.result().catch(() => {});
  const [, steps] = (await cli("show", file.path, "trips", "paris")).split("\nsteps\n");
  assertEquals(steps.replace(/ {2}began \S+ {2}took \S+ ms/g, "").split("\n"), [
    '  completed  step "book"  result "a ticket"',
    '  completed  sleep "<b>rest</b>"',
    '  failed     step "pay"  3 attempts  error "Error: The card was declined"',
    "",
  ]);
  const { state, steps: [, rest] } = await json("show", file.path, "trips", "paris");
  assert(state.status === "failed" && rest.ended - rest.began >= 199);
});

Deno.test("delete refuses a name that is open, and removes a key or a name", async () => {
  using file = await filled();
  {
    await using _ = await openDrawers(file.path);
    await refuses(
      ["delete", file.path, "drawers"],
      /Cannot delete "drawers": another process has it open/,
    );
  }
  assertEquals(
    await cli("delete", file.path, "drawers", "top"),
    'Deleted "top" of "drawers": 1 key and 1 message\n',
  );
  await refuses(["show", file.path, "drawers", "top"], /no key "top"/);
  assertEquals(await json("delete", file.path, "drawers"), {
    name: "drawers",
    keys: 2,
    messages: 2,
  });
  assertEquals(await json("names", file.path), [{
    name: "others",
    keys: 1,
    queued: 0,
    setAside: 0,
  }]);
});

Deno.test("a key as it was printed is not taken for one that has quotes in it", async () => {
  using file = tempStore();
  {
    await using program = await openDrawers(file.path);
    for (const key of [" a", '" a"', "b", '"b"']) await program.drawers.get(key).ask.put(key);
  }
  const printed = (await cli("keys", file.path, "drawers")).trimEnd().split("\n");
  const shown = await Promise.all(printed.map((key) => json("show", file.path, "drawers", key)));
  assertEquals(shown.map(({ state }) => state), await json("keys", file.path, "drawers"));
});

Deno.test("a mistake is one line and status 1, and makes no file", async () => {
  using file = await filled();
  const { dir, path } = file;
  Deno.writeTextFileSync(`${dir}/notes.txt`, "not a store");
  Deno.writeTextFileSync(`${dir}/empty.db`, "");
  const before = file.snapshot();
  const cases: [string[], RegExp][] = [
    [[], /must be one of names, keys/],
    [["names", path, "--jsno"], /'--jsno'\. See --help/],
    [["copy", path, path], /the same store/],
    [["show", path, "drawers"], /show STORE NAME KEY/],
    [["delete", path, "drawers", ""], /KEY.* is empty/],
    [["names", `${dir}/missing.db`], /missing.db": there is no such file/],
    [["retry", `${dir}/notes.txt`], /not an SQLite database/],
    [["names", `${dir}/empty.db`], /it is empty/],
    [["names", dir], /no regular file/],
    [["names", "mysql://ada:secret@127.0.0.1/"], /^(?!.*secret).*postgres:\/\//],
    ...["host=127.0.0.1 password=secret", "ada:secret@127.0.0.1", "postgres:/ada:secret@127.0.0.1"]
      .map((
        server,
      ): [string[], RegExp] => [["copy", path, server], /^(?!.*secret).*postgres:\/\//]),
    [["copy", path, "drawers", "postgres://ada:secret@127.0.0.1/"], /has no name <the URL>/],
    [["delete", path, "drawers", "low", "--set-aside"], /--set-aside is only for queued/],
    [["names", path, "--ca", "ca.pem"], /--ca is only for NATS/],
    [["keys", path, "Drawers"], /no name "Drawers". It has "drawers", "others"/],
    [["retry", path, "drawers", "\x1b[2J"], /no key "\\u001b\[2J"/],
    [["copy", path, `${dir}/new.db`, "nothing"], /no name "nothing"/],
    [["copy", path, `${dir}/missing/new.db`], /its folder does not exist/],
    [["copy", path, `${dir}/notes.txt`], /not an SQLite database/],
  ];
  for (const [args, pattern] of cases) await refuses(args, pattern);
  assertEquals(file.snapshot(), before);
  assertStringIncludes(await cli("--help"), "copy FROM TO");
});

Deno.test("a store of release 0.2 is read and copied, and not migrated", async () => {
  using file = tempStore();
  Deno.copyFileSync(projectPath("tests/entities/fixtures/version_1.db"), file.path);
  const before = file.snapshot()["store.db"];
  const names = await json("names", file.path);
  const [{ name }] = names;
  await cli("show", file.path, name, JSON.stringify((await json("keys", file.path, name))[0]));
  assertEquals(await json("retry", file.path), { retried: 0 });
  await cli("copy", file.path, `${file.dir}/new.db`);
  assertEquals(await json("names", `${file.dir}/new.db`), names);
  assertEquals(file.snapshot()["store.db"], before);
});

Deno.test("a damaged row is named, and never copied", async () => {
  using file = await filled();
  file.sql("UPDATE entities SET alarm = alarm + 1");
  file.sql("UPDATE messages SET body = x'00' WHERE due IS NOT NULL");
  const target = `${file.dir}/new.db`;
  await refuses(["show", file.path, "drawers", "top"], /"top" of "drawers".* is damaged/);
  await refuses(["copy", file.path, target], /"top" of "drawers".* is damaged/);
  assertEquals(await json("names", target), []);
  assertStringIncludes(await cli("queued", file.path), "put(<its row is damaged>)");
  await cli("delete", file.path, "drawers", "top");
  await cli("copy", file.path, target);
});

Deno.test("a failure rewrites one page of a backlog, and a copy holds up all of it", async () => {
  using file = tempStore();
  using target = tempStore();
  const message = { sender: "a", id: undefined, due: 1, method: "m", body: Uint8Array.of(0) };
  const changes: TableChange[] = [
    ...range(300).map(() =>
      ({ kind: "enqueue", name: "n", key: "k", message, once: undefined }) as const
    ),
    { kind: "progress", serial: 1, progress: { due: 9, attempts: 1, crashes: 0, error: "e" } },
  ];
  const database = new Database(file.path);
  database.perform([{ name: "n", requests: [["post", "k", changes]] }]);
  database.close();
  await cli("copy", file.path, target.path);
  const times = "SELECT behind, due, count(*) FROM messages GROUP BY behind, due";
  assertEquals(file.sql(times).map(Object.values), [[0, 9, 128], [1, 1, 172]]);
  assertEquals(target.sql(times).map(Object.values), [[0, 9, 128], [1, 9, 172]]);
});

Deno.test("an index entry that was copied can be replaced", async () => {
  using file = tempStore();
  using target = tempStore();
  const index = (path: string, position: string) => {
    const database = new Database(path);
    const changes: TableChange[] = [{ kind: "index", index: "i", position }];
    database.perform([{ name: "n", requests: [["post", "k", changes]] }]);
    database.close();
  };
  index(file.path, "old");
  await cli("copy", file.path, target.path);
  assertMatch(await cli("copy", file.path, target.path), /1 key .* there already/);
  index(target.path, "new");
  assertEquals(target.sql("SELECT CAST(position AS TEXT) AS at FROM index_entries"), [{
    at: "new",
  }]);
  // Without its row, a key's old entry is not found.
  file.sql("DELETE FROM entities");
  index(file.path, "new");
  await refuses(["copy", file.path, `${file.dir}/new.db`], /"k" is twice in the index "i"/);
});

Deno.test("copy can be repeated, also after a kill, and overwrites nothing", async () => {
  using file = await filled();
  using target = tempStore();
  {
    await using program = await openDrawers(file.path, false, "large");
    await Promise.all(
      range(100).map((key) => program.drawers.get(`${key}`).ask.put("x".repeat(5e5))),
    );
    const { stderr } = await runDeno([...CLI, "copy", file.path, target.path, "others"]);
    assertMatch(stderr, /^warning: a program may have "others" open/);
  }
  {
    using watcher = Deno.watchFs(target.dir);
    await using copying = startDeno([...CLI, "copy", file.path, target.path]);
    const logged = () => Deno.stat(`${target.path}-wal`).then(({ size }) => size, () => 0);
    for await (const _ of watcher) if (await logged() > 1e6) break;
    copying.child.kill("SIGKILL");
  }
  await cli("copy", file.path, target.path);
  assertEquals(await everything(target.path), await everything(file.path));
  assertMatch(
    await cli("copy", file.path, target.path),
    /^drawers: 3 keys and 3 messages there already/,
  );
  await worksOn(target.path, target.path);
  await refuses(["copy", file.path, target.path], /has other entities of that name/);
});

Deno.test("the memory of a copy does not grow with the store", async () => {
  const peakFor = async (count: number) => {
    using file = tempStore();
    {
      await using program = await openDrawers(file.path);
      await program.drawers.get("a").with({ at: ALARM }).enqueue.put("x".repeat(1e6));
    }
    file.sql(
      `WITH RECURSIVE steps (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM steps LIMIT ${count})
      INSERT INTO messages (${MESSAGE}) SELECT ${MESSAGE} FROM messages, steps`,
    );
    const copy = JSON.stringify(["copy", file.path, `${file.dir}/new.db`]);
    const { stdout, stderr } = await runDeno([
      "eval",
      `
      import { main } from "./core/cli/main.ts";
      let peak = 0;
      const timer = setInterval(() => peak = Math.max(peak, Deno.memoryUsage().rss), 1);
      await main(${copy});
      clearInterval(timer);
      console.error(Math.max(peak, Deno.memoryUsage().rss));`,
    ]);
    assertStringIncludes(stdout, `${count + 1} messages copied`);
    return Number(stderr);
  };
  const growth = await peakFor(500) - await peakFor(100);
  assert(growth < 80e6, `400 MB more took ${growth} bytes more`);
});

Deno.test("on a terminal, copy shows a bar and delete asks first", {
  ignore: lacks("script", "bsdutils"),
}, async () => {
  using file = await filled();
  const onTerminal = async (command: string, answer: string) => {
    const line = [Deno.execPath(), ...CLI, command].join(" ");
    await using terminal = startProcess("script", ["-qec", line, "/dev/null"], { stdin: "piped" });
    const keyboard = terminal.child.stdin.getWriter();
    await keyboard.write(new TextEncoder().encode(answer));
    const { code } = await terminal.ended;
    await keyboard.close();
    return { code, screen: terminal.stdout.entries.join("\n") };
  };
  assertMatch(
    (await onTerminal(`copy ${file.path} ${file.dir}/new.db`, "")).screen,
    /\[#{30}\] 100% of/,
  );
  const { code, screen } = await onTerminal(`delete ${file.path} drawers`, "n\n");
  assert(code === 1 && screen.includes('Delete "drawers": 3 keys and 3 messages?'), screen);
  assertEquals((await json("names", file.path)).length, 2);
});
