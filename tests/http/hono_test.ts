import { assertEquals } from "@std/assert";
import { connect, lines } from "@troupe/actors";
import { startEngine } from "../support/engine.ts";
import { projectPath, startDeno } from "../support/process.ts";
import { tempDir } from "../support/temp_dir.ts";
import { get } from "./helpers.ts";
import { appFor, Notes, Site } from "./hono_app.ts";

for (const place of ["on the main thread", "inside an actor"]) {
  Deno.test(`Hono runs ${place}`, async (t) => {
    await using engine = await startEngine();
    const notes = await engine.spawn(Notes, { core: 1 });
    let uri: string;
    if (place === "inside an actor") {
      uri = await (await engine.spawn(Site, { core: 0 })).ask.open(notes);
    } else {
      const address = { hostname: "127.0.0.1", port: 0, onListen() {} };
      const server = Deno.serve(address, appFor(notes).fetch);
      engine.beforeStop(() => server.shutdown());
      uri = `http://127.0.0.1:${server.addr.port}`;
    }

    await t.step(
      "a request moves to an application on another core, under middleware",
      async () => {
        const { status, headers } = await fetch(`${uri}/notes/t%C3%A9a`, {
          method: "PUT",
          body: "[1]",
        });
        assertEquals(
          [status, headers.getSetCookie(), headers.get("access-control-allow-origin")],
          [204, ["a=1; Path=/", "b=2; Path=/"], "*"],
        );
        const body = new FormData();
        body.set("file", new File(["x".repeat(200_000)], "x.txt"));
        assertEquals(
          await get(`${uri}/notes/form`, { method: "POST", body }),
          `200 ${"x".repeat(200_000)}`,
        );
        assertEquals(await get(`${uri}/notes`), "200 data: téa\n\n");
      },
    );
    await t.step("routes ask actors, throw, and know the client", async () => {
      assertEquals(await get(`${uri}/read/téa`), "200 [1]");
      assertEquals(await get(`${uri}/read/milk`), "404 No such note");
      assertEquals(await get(`${uri}/peer`), "200 127.0.0.1");
    });
    await t.step("WebSockets echo, ours and Hono's, and a stop closes both", async () => {
      const clients = [];
      for (const path of ["/echo", "/own"]) {
        const client = await connect(uri.replace("http", "ws") + path, { protocol: lines() });
        client.send(path);
        assertEquals((await client[Symbol.asyncIterator]().next()).value, path);
        clients.push(client);
      }
      await engine.stop();
      for (const client of clients) assertEquals((await client.closed).kind, "peer");
      assertEquals(engine.logs.entries, []);
    });
  });
}

Deno.test("the manual's Hono application runs under deno serve, and stops in order", async () => {
  const manual = await Deno.readTextFile(projectPath("docs/http.md"));
  using directory = tempDir();
  const [likes] = /export class Likes.*?\n}\n/s.exec(manual)!;
  await Deno.writeTextFile(
    `${directory.path}/actors.ts`,
    `import { Actor } from "@troupe/actors"; ${likes}`,
  );
  await Deno.writeTextFile(`${directory.path}/main.ts`, /```js\n(.*?)```/s.exec(manual)![1]);
  await using server = startDeno([
    ...["serve", "-R", "-c", projectPath("deno.json"), "--host", "127.0.0.1", "--port", "0"],
    `${directory.path}/main.ts`,
  ]);
  const [uri] = /http:\S+/.exec(await server.stderr.find((line) => line.includes("http://")))!;
  for (const count of [1, 2]) {
    assertEquals(await get(`${uri}likes/tea`, { method: "POST" }), `200 ${count}`);
  }
  server.child.kill("SIGTERM");
  assertEquals((await server.ended).code, 0);
});
