// The recipes that end by themselves are also run by examples_test.ts, which checks their output.

import { assertEquals, assertMatch } from "@std/assert";
import { TextLineStream } from "@std/streams";
import { natsTest, startNats } from "../cluster/nats_server.ts";
import { lacksPostgres, postgresTest, startPostgres } from "../support/postgres.ts";
import { runDeno } from "../support/process.ts";
import { tempDir } from "../support/temp_dir.ts";
import { blockOf, edit, type Server, startServer } from "./manual.ts";
import { deno } from "./package.ts";
import { newProject } from "./project.ts";

const recipe = (heading: string, language?: string) =>
  blockOf("docs/recipes.md", heading, language);

Deno.test("the idempotent endpoint deposits once, also across a kill", async () => {
  using project = newProject();
  const start = () => startServer(project.path, recipe("An idempotent"));
  const deposit = (server: Server, cents: number, key: string) =>
    server.call(`/ada/deposit/${cents}`, { method: "POST", headers: { "Idempotency-Key": key } });

  await using first = await start();
  const twice = await Promise.all([deposit(first, 250, "a1"), deposit(first, 250, "a1")]);
  assertEquals(twice, ["200 250", "200 250"]);
  await first.kill();

  await using second = await start();
  assertEquals(await deposit(second, 250, "a1"), "200 250");
  assertMatch(await deposit(second, 9, "a1"), /^422 .*other arguments/);
  assertMatch(await deposit(second, 9, ""), /^400 /);
  assertMatch(await deposit(second, 9, "a".repeat(2000)), /^400 .*2000 UTF-16 units/);
  assertEquals(await deposit(second, 250, "a2"), "200 500");
});

const say = (server: Server, room: string, body: string) =>
  server.call(`/${room}`, { method: "POST", body });

/** Connects as an `EventSource` does. `next` gives `id data`, or `undefined` at the end. */
async function listen(server: Server, room: string, lastId?: number) {
  const headers: HeadersInit = lastId === undefined ? {} : { "Last-Event-ID": String(lastId) };
  const { body } = await fetch(`${server.url}/${room}`, { headers });
  const lines = body!.pipeThrough(new TextDecoderStream()).pipeThrough(new TextLineStream())
    .getReader();
  return {
    async next(): Promise<string | undefined> {
      const fields: Record<string, string> = {};
      for (;;) {
        const { done, value } = await lines.read();
        if (done) return undefined;
        if (value === "") return `${fields.id} ${fields.data}`;
        const [name, text] = String(value).split(": ");
        fields[name] = text;
      }
    },
    [Symbol.asyncDispose]: () => lines.cancel().catch(() => {}),
  };
}

Deno.test("the feed is live, ends with a stop, and catches up afterwards", async () => {
  using project = newProject();
  await using first = await startServer(project.path, recipe("A live feed"));
  await say(first, "lobby", "one");
  await using before = await listen(first, "lobby");
  assertEquals(await before.next(), "1 one");
  await say(first, "lobby", "two");
  assertEquals(await before.next(), "2 two");
  first.child.kill("SIGTERM");
  assertEquals(await before.next(), undefined);
  assertEquals((await first.ended).code, 0);

  await using second = await startServer(project.path, recipe("A live feed"));
  await say(second, "lobby", "three");
  await using after = await listen(second, "lobby", 2);
  assertEquals(await after.next(), "3 three");
});

const clusterTest = lacksPostgres() ? postgresTest : natsTest;

clusterTest("in a cluster the feed catches up through another node", async () => {
  await using nats = await startNats();
  await using database = await startPostgres();
  using project = newProject();
  const source = `import { joinCluster } from "@troupe/actors/cluster";
    import { postgres } from "@troupe/actors/postgres";
    ${edit(recipe("A live feed"), /const rooms = .*/, recipe("A live feed", "js"))}`;
  const options = {
    args: ["run", "-R", "-W", "-N", "-E", "main.ts"],
    env: { NATS_URL: nats.url, DATABASE_URL: database.url },
  };
  await using first = await startServer(project.path, source, options);
  await using second = await startServer(project.path, source, options);

  // So many that each node has some.
  const rooms = Array.from({ length: 16 }, (_, n) => `room${n}`);
  await using held = new AsyncDisposableStack();
  await Promise.all(rooms.map((room) => say(first, room, "one")));
  const feeds = await Promise.all(rooms.map(async (room) => held.use(await listen(second, room))));
  for (const feed of feeds) assertEquals(await feed.next(), "1 one");
  await first.kill();

  await Promise.all(rooms.map(async (room, n) => {
    // A message that may have reached the dead node fails, though it was not stored.
    while (await say(second, room, "two") !== "200 2");
    const line = await feeds[n].next() ?? await held.use(await listen(second, room, 1)).next();
    assertEquals(line, "2 two");
  }));
});

postgresTest("an actor queries a database with a client of its own", async () => {
  await using database = await startPostgres();
  await database.sql("CREATE TABLE users AS SELECT 1 AS id, 'Ada' AS name");
  using project = newProject();
  const file = project.write("main", recipe("Giving an actor"));
  const options = { cwd: project.path, env: { DATABASE_URL: database.url } };
  const { stdout, stderr } = await deno(["run", "-q", "-R", "-W", "-N", "-E", file], options);
  assertEquals([stdout, stderr], ["Ada\n", ""]);
});

Deno.test("the test with crashes fails without its idempotency key or its transaction", async () => {
  using project = newProject();
  for (const part of [/\.with\(.*\)/, "static transactional = true;"]) {
    const file = project.write("main", edit(recipe("Testing with crashes"), part, ""));
    const { code, stdout } = await runDeno(["test", "--no-check", file], { cwd: project.path });
    assertEquals(code, 1);
    assertMatch(stdout, /Seed \d+ fails[^]*The balances are/);
  }
});

Deno.test("a server that is stopping is not ready, and still answers", async () => {
  using project = newProject();
  Deno.mkdirSync(`${project.path}/data`);
  await using server = await startServer(project.path, recipe("Readiness"));
  while (await server.call("/ready") !== "204");
  server.child.kill("SIGTERM");
  while (await server.call("/ready") !== "503");
  assertEquals(await server.call("/home"), "200 1");
  assertEquals((await server.ended).code, 0);
});

Deno.test("the Dockerfile's commands run, and the mounted folder holds every save", async () => {
  const dockerfile = recipe("Docker", "dockerfile");
  const install = dockerfile.match(/^RUN deno (.+)$/m)![1].split(" ");
  const args = JSON.parse(dockerfile.match(/^CMD (.+)$/m)![1]).slice(1);
  const mounted = recipe("Docker", "sh").match(/ -v \S+:\/app\/(\S+)/)![1];
  using volume = tempDir();
  Deno.mkdirSync(`${volume.path}/kept`);

  for (const visits of [1, 2]) {
    using container = newProject();
    container.write("main", recipe("Readiness"));
    await deno(install, { cwd: container.path });
    Deno.renameSync(`${volume.path}/kept`, `${container.path}/${mounted}`);
    await using server = await startServer(container.path, recipe("Readiness"), { args });
    assertEquals(await server.call("/home"), `200 ${visits}`);
    await server.kill();
    Deno.renameSync(`${container.path}/${mounted}`, `${volume.path}/kept`);
  }
});
