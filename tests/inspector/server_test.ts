import type { Engine } from "@troupe/actors";
import { inspect } from "@troupe/actors/inspector";
import { simulate } from "@troupe/actors/testing";
import { assert, assertEquals, assertMatch, assertNotEquals, assertRejects } from "@std/assert";
import { engineInternals } from "../../core/engine.ts";
import { startEngine } from "../support/engine.ts";
import { projectPath, runDeno } from "../support/process.ts";
import { inspected, viewsAt } from "./inspected.ts";

/** `fetch` will not send another Host. */
async function statusOf(url: string, path: string, headers: object, method = "GET") {
  const { host, port } = new URL(url);
  using socket = await Deno.connect({ hostname: "127.0.0.1", port: Number(port) });
  const lines = Object.entries({ host, connection: "close", ...headers })
    .map(([name, value]) => `${name}: ${value}\r\n`);
  await socket.write(
    new TextEncoder().encode(`${method} ${path} HTTP/1.1\r\n${lines.join("")}\r\n`),
  );
  return Number((await new Response(socket.readable).text()).split(" ")[1]);
}

Deno.test("the server answers its own page, and nobody else", async (t) => {
  await using at = await inspected();
  const { url } = at;
  const { origin, pathname, port } = new URL(url);
  const paths = ["", "view", "page.js", "page.css", "icon.svg"].map((file) => pathname + file);
  const assertAll = async (status: number, headers: object, method?: string) => {
    for (const path of paths) {
      assertEquals(await statusOf(url, path, headers, method), status, Deno.inspect(headers));
    }
  };

  await t.step("it binds loopback, and each inspector has a token of its own", async () => {
    assertMatch(url, /^http:\/\/127\.0\.0\.1:\d+\/[\da-f]{32}\/$/);
    await using other = await inspect(at.engine);
    assertNotEquals(new URL(other.url).pathname, pathname);
    assertEquals(await statusOf(other.url, pathname, {}), 403);
  });

  await t.step("nothing is served without the whole token", async () => {
    const token = pathname.slice(1, -1);
    const wrong = [token.slice(1), `${token}0`, "0".repeat(32), `x/${token}`, "%C3%A9".repeat(16)];
    for (
      const path of [
        "/",
        "/view",
        "/page.js",
        `/?${token}`,
        ...wrong.map((w) => `/${w}/view`),
      ]
    ) {
      assertEquals(await statusOf(url, path, {}), 403, path);
    }
    assertEquals(await statusOf(url, `/${token}`, {}), 308);
    assertEquals(await statusOf(url, `${pathname}deno.json`, {}), 404);
  });

  await t.step("a foreign Host or Origin is refused, and a tunnel's port is not", async () => {
    await assertAll(200, { origin });
    await assertAll(200, { host: "localhost:9000", origin: "http://localhost:9000" });
    for (const host of ["site.test", `127.0.0.1.site.test:${port}`, "192.0.2.1", "a@localhost"]) {
      await assertAll(403, { host });
    }
    for (const origin of ["http://site.test", "null", "http://127.0.0.1:1", ""]) {
      await assertAll(403, { origin });
    }
  });

  await t.step("the same goes for the socket that tells of the end", async () => {
    const upgrade = { upgrade: "websocket" };
    assertEquals(await statusOf(url, "/ending", upgrade), 403);
    assertEquals(await statusOf(url, `${pathname}ending`, { ...upgrade, origin: "null" }), 403);
    assertEquals(await statusOf(url, `${pathname}ending`, upgrade), 400);
  });

  await t.step("it only reads", async () => {
    for (const method of ["POST", "PUT", "DELETE", "OPTIONS"]) await assertAll(405, {}, method);
  });

  await t.step("a query that makes no sense gets the first view", async () => {
    const view = await at.view("since=x&order=constructor&show=__proto__:1&show=:-1&show=%");
    assertEquals(view.tree.nodes, []);
  });

  await t.step("the page may load only its own files", async () => {
    const response = await fetch(url);
    const policy = response.headers.get("content-security-policy")!;
    assertMatch(policy, /^default-src 'none'; script-src 'self';/);
    assertEquals(policy.match(/unsafe|\*|https?:/), null);
    assertEquals((await response.text()).match(/\/\//), null);
  });

  await t.step("the script has all that the page's modules declare", async () => {
    const script = await (await fetch(`${url}page.js`)).text();
    const folder = projectPath("core/inspector/page");
    const declared = [...Deno.readDirSync(folder)]
      .filter(({ name }) => name !== "assets.ts" && name !== "style.ts")
      .flatMap(({ name }) => [
        ...Deno.readTextFileSync(`${folder}/${name}`)
          .matchAll(/^(?:export )?(?:async )?(?:function|const|let|class) (\w+)/gm),
      ]).map(([, name]) => name);
    const served = [...script.matchAll(/^(?:async )?function (\w+)/gm)].map(([, name]) => name);
    assert(declared.includes("start"));
    assertEquals(served.sort(), [...new Set(declared)].sort());
    assertEquals(served.length, declared.length);
  });
});

Deno.test("closing frees the port at once, and leaves nothing in the engine", async () => {
  await using engine = await startEngine();
  const { reporter, turns } = engineInternals.directorOf(engine).thread;
  const first = await inspect(engine);
  const { origin, port } = new URL(first.url);
  await viewsAt(first.url).view();
  using halfway = await Deno.connect({ hostname: "127.0.0.1", port: Number(port) });
  await halfway.write(new TextEncoder().encode("GET / HT"));
  await assertRejects(() => inspect(engine, { uri: origin }), Deno.errors.AddrInUse, origin);
  await Promise.all([first.close(), first.close(), first.closed]);

  await using second = await inspect(engine, { uri: new URL(origin) });
  assertEquals(new URL(second.url).origin, origin);
  assertEquals([reporter.listeners.size, turns.tracker !== undefined], [1, true]);
  await second.close();
  assertEquals([reporter.listeners.size, turns.tracker !== undefined], [0, false]);
  assertEquals(engine.logs.entries, []);
});

Deno.test("an inspector ends with its engine, also one that is just starting", async () => {
  const engine = await startEngine({ cores: 1 });
  const { closed, url } = await inspect(engine);
  const late = assertRejects(() => inspect(engine), Error, "it has stopped");
  await engine.stop();
  await Promise.all([closed, late]);
  await assertRejects(() => fetch(url), TypeError);
  await assertRejects(() => inspect(engine), Error, "Cannot inspect the engine: it has stopped");
});

Deno.test("what cannot be inspected is refused, with the cause", async () => {
  await using engine = await startEngine({ cores: 1 });
  const uris = ["127.0.0.1:0", "tcp://127.0.0.1:0", "https://localhost:0", "http://localhost:0/x"];
  for (const uri of [...uris, "http://localhost:70000", "", 4000]) {
    await assertRejects(() => inspect(engine, { uri: uri as string }), Error, "uri is");
  }
  await assertRejects(() => inspect(engine, { port: 1 } as object), TypeError, '"port"');
  await assertRejects(() => inspect({} as Engine), TypeError, "must be an Engine");
  await simulate(
    { seed: 1 },
    (engine) => assertRejects(() => inspect(engine), Error, "simulation"),
  );

  const program = "tests/inspector/stuck_main.ts";
  const { stderr } = await runDeno(["run", "--no-prompt", "-R", program]);
  assertMatch(stderr, /NotCapable: Cannot inspect the engine at .*--allow-net/);
});
