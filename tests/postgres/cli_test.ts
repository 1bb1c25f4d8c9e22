import { assertEquals, assertMatch } from "@std/assert";
import { postgres } from "@troupe/actors/postgres";
import { CLI, cli, everything, fill, json, openDrawers, refuses, worksOn } from "../cli/support.ts";
import { tempStore } from "../entities/support.ts";
import { postgresTest, startPostgres } from "../support/postgres.ts";
import { startDeno } from "../support/process.ts";
import { range } from "../support/values.ts";

postgresTest("the command line works on PostgreSQL", async (t) => {
  await using server = await startPostgres();
  const { url } = server;
  const inSchema = (schema: string) => [url, "--schema", schema];

  await t.step("a wrong server or schema is one line, without the password", async () => {
    const wrong = url.replace(server.password, "secret");
    await refuses(["names", wrong], /^(?!.*secret).*password authentication failed/);
    await refuses(["names", server.urlOf("nothing")], /"nothing" does not exist/);
    await refuses(["retry", url], /no store in the schema "troupe"/);
    await refuses(["names", url], /no store in the schema "troupe"/);
  });

  await t.step("a copy from SQLite is the same, and a program can use it", async () => {
    using file = tempStore();
    await fill(file.path);
    await cli("copy", file.path, url);
    assertEquals(await everything(url, "--json"), await everything(file.path, "--json"));
    assertMatch(await cli("copy", file.path, url), /there already/);
    await worksOn(postgres(url), url);
    await refuses(["copy", file.path, url], /has other entities of that name/);
  });

  await t.step("so is a copy to SQLite", async () => {
    using file = tempStore();
    const schema = 'an "odd" one';
    await fill(postgres(url, { schema }));
    await cli("copy", ...inSchema(schema), file.path);
    assertEquals(await everything(file.path), await everything(url, "--schema", schema));
    await worksOn(file.path, file.path);
  });

  await t.step("delete and copy refuse the name that is open, and no other", async () => {
    using file = tempStore();
    await fill(file.path);
    await using _ = await openDrawers(postgres(url));
    await refuses(["delete", url, "drawers", "top"], /another process has the name "drawers" open/);
    await refuses(["copy", file.path, url], /another process has the name "drawers" open/);
    assertEquals(await json("delete", url, "others"), { name: "others", keys: 1, messages: 0 });
  });

  await t.step("delete removes all that a key has, and then a name", async () => {
    const store = inSchema('an "odd" one');
    await cli("delete", ...store, "drawers", "top");
    await refuses(["show", ...store, "drawers", "top"], /no key "top"/);
    assertEquals(await json("delete", ...store, "drawers"), {
      name: "drawers",
      keys: 2,
      messages: 2,
    });
    assertEquals((await json("names", ...store)).length, 1);
  });

  await t.step("a copy that is killed leaves nothing, and can be run again", async () => {
    using file = tempStore();
    {
      await using program = await openDrawers(file.path);
      const rows = range(2500).map((n): [number, string] => [n, "x".repeat(n % 500 ? 9 : 3e6)]);
      await program.drawers.get("top").ask.file("many", rows);
      await program.drawers.get("top").with({ at: 4e12 }).enqueue.put(1);
    }
    await (await openDrawers(postgres(url, { schema: "killed" }))).engine.stop();
    // It stops the copy at its last table.
    await server.sql(`CREATE FUNCTION hold() RETURNS trigger LANGUAGE plpgsql AS
      'BEGIN RAISE LOG ''held''; PERFORM pg_sleep(1); RETURN NEW; END';
      CREATE TRIGGER hold BEFORE INSERT ON killed.messages FOR EACH ROW EXECUTE FUNCTION hold()`);
    {
      await using _ = startDeno([...CLI, "copy", file.path, ...inSchema("killed")]);
      await server.log().find((line) => line.includes("held"));
    }
    assertEquals(await json("names", ...inSchema("killed")), []);
    await cli("copy", file.path, ...inSchema("killed"));
    assertMatch(
      await cli("copy", ...inSchema("killed"), file.path),
      /1 key and 1 message there already/,
    );
  });
});
