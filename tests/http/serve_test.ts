import { assert, assertEquals, assertRejects, assertStringIncludes } from "@std/assert";
import { certify } from "../io/certificates.ts";
import { importGraph } from "../package/package.ts";
import { startEngine } from "../support/engine.ts";
import { ask, cast, gate, Journal, open, Puppet, setup } from "../support/puppet.ts";
import { ANY, get, serveIn, serveWith } from "./helpers.ts";
import { RawPeer } from "./raw_peer.ts";

Deno.test("a request begins in turn with the mail, and a slow one holds up no other", async () => {
  await using engine = await startEngine();
  const { a, journal } = await cast(engine);
  const [slow, update] = [gate(), gate()];
  const uri = await serveIn(a, ({ ctx, state, note, opened }, slow) => async (request, info) => {
    if (!request.url.endsWith("/slow")) return new Response(`${state.phase} ${ctx.sender}`);
    note("slow");
    await opened(slow);
    return new Response(info.remoteAddr.hostname);
  }, slow);
  const slowAnswer = get(`${uri}/slow`);
  await journal.ask.reach(1);
  const updating = ask(a, async ({ state, note, opened }, update) => {
    note(state.phase = "half");
    await opened(update);
    state.phase = "whole";
  }, update);
  await journal.ask.reach(2);
  const answer = get(uri);
  assertEquals(await Promise.race([answer, engine.sleep(50)]), undefined);
  open(update);
  await updating;
  assertEquals(await answer, "200 whole undefined");
  open(slow);
  assertEquals(await slowAnswer, "200 127.0.0.1");
});

Deno.test("a handler that fails is a logged 500, and the actor lives on", async () => {
  await using engine = await startEngine();
  const { a } = await cast(engine);
  const uri = await serveIn(a, () => (...[request]) => {
    const path = new URL(request.url).pathname;
    if (path === "/throw") throw new Error("thrown");
    if (path === "/reject") return Promise.reject("rejected");
    if (path === "/error") return Response.error();
    const response = new Response("fine");
    if (path === "/used") void response.text();
    return path === "/nothing" ? undefined as never : response;
  });
  const logged = {
    "/throw?token=1": 'failed for GET "/throw": thrown',
    "/reject": '"rejected"',
    "/nothing": "it gave undefined, and must give a Response",
    "/error": "error response",
    "/used": "already been consumed",
  };
  for (const [path, message] of Object.entries(logged)) {
    assertEquals(await get(uri + path), "500 Internal Server Error");
    await engine.logs.find((log) => log.message.includes(message));
  }
  assertEquals(await get(uri), "200 fine");
});

Deno.test("a restarted actor binds its port again", async () => {
  await using engine = await startEngine();
  const journal = await engine.spawn(Journal);
  const scout = await engine.spawn(Puppet);
  const uri = await serveIn(scout, () => () => new Response());
  await scout.stop();
  const actor = await engine.spawn(Puppet, {
    supervise: {},
    args: [setup(journal, {
      onStart: async ({ ctx, state, note, never }) => {
        let count = 0;
        await ctx.serveHttp(state.uri, ({ url }) => {
          if (!url.endsWith("/stuck")) return new Response(`${++count}`);
          note("stuck");
          return never();
        });
      },
    }, { uri })],
  });
  for (let round = 0; round < 2; round++) {
    assertEquals([await get(uri), await get(uri)], ["200 1", "200 2"]);
    actor.tell.fail("crash");
    await actor.ask.echo(0);
  }
  const stuck = get(`${uri}/stuck`);
  await journal.ask.reach(1);
  actor.tell.fail("crash");
  assertEquals(await stuck, "503 Service Unavailable");
  await actor.ask.echo(0);
  assertEquals(await get(uri), "200 1");
});

Deno.test("with reusePort every core answers", { ignore: Deno.build.os !== "linux" }, async () => {
  await using engine = await startEngine();
  const { a, b } = await cast(engine);
  let uri = ANY;
  for (const actor of [a, b]) {
    uri = await serveWith(
      actor,
      uri,
      { reusePort: true },
      ({ ctx }) => () => new Response(`${ctx.core}`),
    );
  }
  const cores = new Set<string>();
  for (let i = 0; i < 200 && cores.size < 2; i++) {
    using peer = await RawPeer.connect(uri);
    await peer.write("GET / HTTP/1.1\r\nHost: a\r\n\r\n");
    await peer.head();
    cores.add(String(await peer.take(1)));
  }
  assertEquals(cores, new Set(["0", "1"]));
});

Deno.test("https serves with its certificate, and mistakes are refused by name", async () => {
  await using engine = await startEngine();
  const { a } = await cast(engine);
  const { cert, key } = await certify();
  const serve = (uri: string, options = {}) =>
    serveWith(a, uri, options, () => (request) => new Response(new URL(request.url).protocol));
  const uri = await serve("https://127.0.0.1:0", { tls: { cert, key } });
  using client = Deno.createHttpClient({ caCerts: [cert] });
  assertEquals(await get(uri, { client } as RequestInit), "200 https:");
  const mistakes: [string, object, string][] = [
    [uri.replace("https", "http"), {}, "the port is already in use"],
    ["https://127.0.0.1:0", {}, "without a certificate"],
    [
      "https://127.0.0.1:0",
      { tls: { cert, key, clientCaCerts: [cert] } },
      "with tls.clientCaCerts",
    ],
    [ANY, { tls: { cert, key } }, "use https://"],
    [ANY, { port: 1 }, '"port" is not among the options'],
    [`${ANY}/api`, {}, "only a host and a port"],
    ["tcp://127.0.0.1:0", {}, "must be http:// or https://"],
  ];
  for (const [uri, options, message] of mistakes) {
    await assertRejects(() => serve(uri, options), Error, message);
  }
  await assertRejects(() => serveIn(a, () => "no" as never), TypeError, "as the handler");
});

Deno.test("a client that hangs up aborts the signal, which is no failure", async () => {
  await using engine = await startEngine();
  const { a, journal } = await cast(engine);
  const uri = await serveIn(a, ({ note }) => ({ signal }) =>
    new Promise((_, reject) => {
      signal.onabort = () => (note("aborted"), reject(signal.reason));
      note("begun");
    }));
  const peer = await RawPeer.connect(uri);
  await peer.write("GET / HTTP/1.1\r\nHost: a\r\n\r\n");
  await journal.ask.reach(1);
  peer.conn.close();
  assertEquals(await journal.ask.reach(2), ["begun", "aborted"]);
  await a.stop();
  assertEquals(engine.logs.entries, []);
});

Deno.test("the servers and the WebSocket client are loaded only when they are used", async () => {
  const lazy = ["http_server", "websocket_acceptor", "websocket_dial"];
  const graph = await importGraph(["mod.ts"]);
  let uses = 0;
  for (const file of graph.keys()) {
    const source = await Deno.readTextFile(new URL(`../../${file}`, import.meta.url));
    for (const name of lazy.filter((name) => source.includes(`/${name}.ts"`))) {
      assertStringIncludes(source, `import("./${name}.ts")`);
      assert(!source.includes(`from "./${name}.ts"`));
      uses++;
    }
  }
  assertEquals(uses, lazy.length);
});
