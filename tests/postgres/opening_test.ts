import { assert, assertEquals, assertRejects, assertThrows } from "@std/assert";
import { entities } from "@troupe/actors/entities";
import { postgres } from "@troupe/actors/postgres";
import { addressOf } from "../../core/entities/stores/postgres/address.ts";
import { startEngine } from "../support/engine.ts";
import { postgresTest, startPostgres } from "../support/postgres.ts";
import { projectPath, runDeno } from "../support/process.ts";
import { tempDir } from "../support/temp_dir.ts";
import { openTallies, Tally } from "./tally.ts";

const { ConnectionRefused, InvalidData, NotFound, PermissionDenied } = Deno.errors;

const shown = (value: unknown) => Deno.inspect(value, { depth: 9, showHidden: true });

Deno.test("a URL is read as libpq reads it", () => {
  const read = (url: string) => addressOf(url, {}).parameters;
  assertEquals(read(" postgresql://a%40b:p:?#@+é%2F@[::1]:6432/my%20db?options=-c%20a=b+c&\r\n"), {
    user: "a@b",
    password: "p:?#@+é/",
    host: "::1",
    port: "6432",
    dbname: "my db",
    options: "-c a=b+c",
  });
  assertEquals(read("postgres:///shop?host=/run/postgresql"), {
    dbname: "shop",
    host: "/run/postgresql",
  });
  assertEquals(read("postgres://"), {});
});

Deno.test("neither a store nor the refusal of a URL shows a password", async () => {
  for (
    const url of ["postgres://u:sesame@127.0.0.1/db", "postgres://127.0.0.1/db?password=sesame"]
  ) {
    const store = postgres(url);
    assertEquals(`${store}`, "postgres://127.0.0.1/db");
    assert(!(shown(store) + JSON.stringify(store)).includes("sesame"));
  }
  const refusals = {
    "mysql://u:sesame@127.0.0.1/db": "must have the form",
    "host=127.0.0.1 password=sesame": "must have the form",
    "postgres://u:12/sesame@127.0.0.1/db": "as %2F",
    "postgres://u:sesame%@127.0.0.1/db": "as %25",
    "postgres://u:sesame@127.0.0.1,127.0.0.1/db": "several hosts",
    "postgres://u:sesame@127.0.0.1:99999/db": "port must be",
    "postgres://u:sesame@127.0.0.1/db?sslmode=yes": "sslmode must be one of",
    "postgres://u:sesame@127.0.0.1/db?ssl_mode=require": '"ssl_mode", which is not among',
    "postgres://127.0.0.1:5432?password=a@sesame": "as %40",
    "postgres://127.0.0.1?password=sesame@a": "as %40",
    "postgres://127.0.0.1/db?password=a&sesame": "a parameter, which is not among",
  };
  for (const [url, text] of Object.entries(refusals)) {
    assert(!shown(assertThrows(() => postgres(url), TypeError, text)).includes("sesame"), url);
  }
  assertThrows(() => postgres(undefined!), TypeError, "the URL is undefined");
  assertThrows(() => postgres("postgres://", { schema: "é".repeat(32) }), TypeError, "63 bytes");
  assertThrows(() => postgres("postgres://", { outageTimeout: 5 }), RangeError, "1000 or more");

  await using engine = await startEngine({ cores: 1 });
  const open = (options: object) => entities(engine, Tally, { name: "t", ...options });
  const store = "postgres://u:sesame@127.0.0.1/db";
  const error = await assertRejects(() => open({ store }), TypeError, "or postgres(url)");
  assert(!shown(error).includes("sesame"));
  await assertRejects(() => open({ standby: true }), TypeError, "standby needs PostgreSQL");
});

postgresTest("a store that cannot be used is refused with the cause", async (t) => {
  await using server = await startPostgres();
  await using engine = await startEngine({ cores: 1 });
  const refuses = (url: string, Class: typeof NotFound, text: string, schema?: string) =>
    t.step(text, async () => {
      const error = await assertRejects(() => openTallies(engine, url, { schema }), Class, text);
      assert(error.message.startsWith('Cannot open the store "postgres://127.0.0.1:'));
      assert(!shown([error, engine.logs.entries]).includes("sesame"));
    });
  const as = (credentials: string) => server.url.replace(/\/\/.*@/, `//${credentials}@`);
  await refuses(as("troupe:not-sesame"), PermissionDenied, "password authentication failed");
  await refuses(as("troupe"), PermissionDenied, "asks for a password");
  await refuses(server.urlOf("absent"), NotFound, 'database "absent" does not exist');

  await server.sql("CREATE ROLE clerk LOGIN PASSWORD 'sesame'");
  const clerk = as("clerk:sesame");
  await refuses(clerk, PermissionDenied, "permission denied for database");
  await (await openTallies(engine, server.url)).close();
  await refuses(clerk, PermissionDenied, "permission denied for schema");
  await server.sql(`GRANT USAGE ON SCHEMA troupe TO clerk;
    GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA troupe TO clerk`);
  await t.step("those rights are enough for a store that is there", async () => {
    await using tallies = await openTallies(engine, clerk);
    await tallies.get("a").with({ idempotencyKey: "k" }).ask.give("b", 1);
    await tallies.get("b").ask.reach(1);
  });
  await server.sql("REVOKE DELETE ON troupe.messages FROM clerk");
  await refuses(clerk, PermissionDenied, "UPDATE and DELETE on messages");
  await t.step("a schema of its own is enough for a new one", async () => {
    await server.sql("CREATE SCHEMA own AUTHORIZATION clerk");
    await (await openTallies(engine, clerk, { schema: "own" })).close();
  });

  await server.sql("CREATE TABLE public.messages (text text)");
  await refuses(server.url, InvalidData, "has other things in it", "public");
  assertEquals(await server.sql("SELECT tablename FROM pg_tables WHERE schemaname = 'public'"), [
    "messages",
  ]);
  {
    await using replica = await startPostgres({ replicaOf: server.url });
    await refuses(replica.url, PermissionDenied, "read-only");
  }
  await server.sql("DROP TABLE troupe.entities");
  await refuses(server.url, InvalidData, "lacks the tables entities");
  await server.sql("UPDATE troupe.troupe_store SET version = 99");
  await refuses(server.url, InvalidData, "version 99");
  await server.stop();
  await refuses(server.url, ConnectionRefused, "refused");
});

postgresTest("settings that can lose commits are warned of", async () => {
  await using server = await startPostgres({ settings: { fsync: "off" } });
  await using engine = await startEngine({ cores: 1 });
  await openTallies(engine, `${server.url}?options=-c%20synchronous_commit=off`);
  const warnings = (await engine.logs.reach(2)).map(({ message }) =>
    /(\w+) is off/.exec(message)![1]
  );
  assertEquals(warnings, ["fsync", "synchronous_commit"]);
});

postgresTest("a Unix socket works, and so does a database that is not in UTF-8", async () => {
  await using server = await startPostgres();
  await using engine = await startEngine({ cores: 1 });
  await server.sql("CREATE DATABASE old ENCODING LATIN1 TEMPLATE template0");
  const url = server.urlOf("old").replace("127.0.0.1", encodeURIComponent(server.path));
  const tallies = await openTallies(engine, url, { name: "名" });
  await tallies.get("😀").ask.add(1);
  assertEquals(await Array.fromAsync(tallies.keys()), ["😀"]);
});

postgresTest("a bundle has the driver", async () => {
  await using server = await startPostgres();
  using dir = tempDir();
  const bundle = `${dir.path}/bundle.js`;
  const source = projectPath("tests/package/fixtures/postgres_app.ts");
  const bundled = await runDeno(["bundle", "-o", bundle, source]);
  assertEquals(bundled.code, 0, bundled.stderr);
  const { stdout, stderr } = await runDeno(["run", "-RNE", bundle, server.url], { cwd: dir.path });
  assertEquals([stdout, stderr], ["1\n", ""]);
});

Deno.test("only ./postgres brings the driver", async () => {
  const brings = async (entry: string) => {
    const { stdout } = await runDeno(["info", "--json", `@troupe/actors/${entry}`]);
    return JSON.parse(stdout).modules.some(({ specifier }: { specifier: string }) =>
      specifier.startsWith("npm:/pg@")
    );
  };
  assertEquals(await Promise.all(["entities", "cluster", "postgres"].map(brings)), [
    false,
    false,
    true,
  ]);
});
