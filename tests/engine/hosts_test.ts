// An engine in a Worker, under `deno serve` and in a bundle; and the status that a process ends with.

import { assertEquals, assertStringIncludes } from "@std/assert";
import { projectPath, runDeno, startDeno } from "../support/process.ts";
import { GREET, HELLO, main, program, run } from "./programs.ts";

const CONFIG = ["-c", projectPath("deno.json")];
const ONE_CORE = "{ cores: 1 }";
const DOOMED = `export class Doomed extends Actor {
  exit() { Deno.exit(0); }
  fail() { throw new Error("the cause"); }
}`;
const LOSE_CORE = "await (await engine.spawn(Doomed)).ask.exit().catch(() => {});";
const FAIL_AT_TOP = `const doomed = await engine.spawn(Doomed, { supervise: { maxRestarts: 0 } });
  doomed.tell.fail();
  await engine.sleep(1e9).catch(() => {});`;
const CLOSE = "if (import.meta.main) close();";
const IN_WORKER = 'new Worker(import.meta.resolve("./worker.ts"), { type: "module" })';

Deno.test("in a Worker, the Worker's module is the default, and where relative paths start", async () => {
  const { code, stdout } = await run({
    "main.ts": `${IN_WORKER};`,
    "far.ts": "export class Far extends Actor {}",
    "worker.ts": `import { Far } from "./far.ts"; ${HELLO}
      ${main(GREET, ONE_CORE)}
      ${
      main('await engine.spawn(Far); console.log("far");', '{ cores: 1, modules: ["./far.ts"] }')
    } ${CLOSE}`,
  });
  assertEquals([code, stdout], [0, "hello\nfar\n"]);
});

Deno.test("terminating a Worker ends the cores of its engine", async () => {
  const { code } = await run({
    "main.ts": `const worker = ${IN_WORKER}; worker.onmessage = () => worker.terminate();`,
    "worker.ts": `if (import.meta.main) { await Engine.start(${ONE_CORE}); postMessage("up"); }`,
  });
  assertEquals(code, 0);
});

for (const [what, failure] of [["a lost core", LOSE_CORE], ["a failure at the top", FAIL_AT_TOP]]) {
  Deno.test(`${what} ends in status 1, unless the program hears of it`, async () => {
    const source = (after: string) => `${DOOMED} ${main(failure + after, ONE_CORE)}`;
    const status = async (modules: Record<string, string>) => (await run(modules)).code;
    const hear = "await engine.join().catch(() => {});";
    const statuses = await Promise.all([
      ...["", "Deno.exitCode = 7;", `await engine.stop(); ${hear}`]
        .map((after) => status({ "main.ts": source(after) })),
      ...["", hear].map((after) =>
        status({ "main.ts": IN_WORKER, "worker.ts": source(after) + CLOSE })
      ),
    ]);
    assertEquals(statuses, [1, 7, 0, 1, 0]);
  });
}

Deno.test("a test that loses a core on purpose passes", async () => {
  using written = program({
    "main.ts": `${DOOMED} if (!self.name) Deno.test("loses a core", async () => {
      await using engine = await Engine.start(${ONE_CORE}); ${LOSE_CORE} });`,
  });
  const { code, stdout } = await runDeno(["test", "--no-check", ...written.args.slice(1)]);
  assertStringIncludes(stdout, "1 passed");
  assertEquals(code, 0);
});

const SERVER = `import { Hello } from "./actors.ts";
  const engine = await Engine.start({ cores: 1, modules: ["./actors.ts"] });
  const hello = await engine.spawn(Hello);
  setTimeout(() => console.log("serving"));
  export default {
    onListen: ({ port }) => console.log("port", port),
    async fetch() {
      const signalled = Promise.withResolvers();
      Deno.addSignalListener("SIGTERM", signalled.resolve);
      console.log("waiting");
      await signalled.promise;
      await engine.sleep(50);
      return new Response(await hello.ask.greet());
    },
  };`;

for (const flags of [[], ["--parallel"]]) {
  const command = ["deno serve", ...flags].join(" ");
  Deno.test(`on SIGTERM, ${command} finishes its requests and then stops the engine`, async () => {
    using written = program({
      "main.ts": SERVER,
      "actors.ts": `export class Hello extends Actor {
        greet() { return "hello"; }
        onStop({ kind }) { this.ctx.log.info(kind); }
      }`,
    });
    const address = ["--host", "127.0.0.1", "--port", "0"];
    await using server = startDeno(["serve", ...flags, ...address, ...written.args.slice(1)], {
      env: { DENO_JOBS: "2" },
    });
    const count = (word: string) =>
      server.stdout.entries.filter((line) => line.endsWith(word)).length;
    const threads = 1 + flags.length;
    // A thread that is still starting would miss the signal.
    await server.stdout.find(() => count("serving") === threads);
    const port = (await server.stdout.find((line) => line.includes("port"))).split(" ").at(-1);
    const response = fetch(`http://127.0.0.1:${port}`).then((response) => response.text());
    await server.stdout.find((line) => line.endsWith("waiting"));
    server.child.kill("SIGTERM");
    assertEquals([await response, (await server.ended).code], ["hello", 0]);
    assertEquals(count("shutdown"), threads);
  });
}

Deno.test("on SIGTERM, deno serve stops its entities and closes their store", async () => {
  using written = program({
    "main.ts": `import { entities } from "@troupe/actors/entities";
      import { Diary } from "./actors.ts";
      const engine = await Engine.start({ cores: 1, modules: ["./actors.ts"] });
      const store = new URL("diaries.db", import.meta.url);
      await (await entities(engine, Diary, { name: "diaries", store })).get("ada").ask.open();
      export default { onListen: ({ port }) => console.log(port), fetch: () => new Response() };`,
    "actors.ts": `import { Entity } from "@troupe/actors/entities";
      export class Diary extends Entity {
        open() {}
        async onStop() { await this.entity.save("last"); this.ctx.log.info("saved"); }
      }`,
  }, ["-RW"]);
  const address = ["--host", "127.0.0.1", "--port", "0"];
  await using server = startDeno(["serve", ...address, ...written.args.slice(1)]);
  // Deno hears signals only some time after `onListen`.
  await (await fetch(`http://127.0.0.1:${await server.stdout.find(() => true)}`)).text();
  server.child.kill("SIGTERM");
  assertEquals((await server.ended).code, 0);
  assertStringIncludes(server.stdout.entries.join("\n"), "saved");
  const files = Array.from(Deno.readDirSync(written.path), ({ name }) => name);
  assertEquals(files.filter((name) => name.startsWith("diaries")), ["diaries.db"]);
});

Deno.test("a server that has its actors in its own module is told to move them", async () => {
  using written = program({
    "main.ts": `${HELLO} await Engine.start(${ONE_CORE}); export default { fetch() {} };`,
  });
  const { stderr } = await runDeno([
    "serve",
    "--host",
    "127.0.0.1",
    "--port",
    "0",
    ...written.args.slice(1),
  ]);
  assertStringIncludes(stderr, "under `deno serve`, move the actors to a module of their own");
});

Deno.test("a bundle of the README's program runs, also one that is slow to start", async () => {
  const [, readme] = /```ts\n(.*?)```/s.exec(Deno.readTextFileSync(projectPath("README.md")))!;
  const slow = "await new Promise((resolve) => setTimeout(resolve, 100));";
  using written = program({});
  for (const before of ["", slow]) {
    const [source, bundle] = ["main.ts", "bundle.js"].map((name) => `${written.path}/${name}`);
    Deno.writeTextFileSync(source, before + readme);
    const bundled = await runDeno(["bundle", ...CONFIG, "-o", bundle, source]);
    assertEquals(bundled.code, 0, bundled.stderr);
    const { code, stdout, stderr } = await runDeno(["run", `-R=${bundle}`, bundle], { cwd: "/" });
    assertEquals([code, stdout, stderr], [0, "15\n", ""]);
  }
});

Deno.test("a bundle has entities, and their store", async () => {
  const [, cart] = /```ts no-run\n(.*?)```/s.exec(
    Deno.readTextFileSync(projectPath("docs/entities.md")),
  )!;
  using written = program({});
  const [source, bundle] = ["main.ts", "bundle.js"].map((name) => `${written.path}/${name}`);
  Deno.writeTextFileSync(source, `await new Promise((resolve) => setTimeout(resolve, 20));${cart}`);
  const bundled = await runDeno(["bundle", ...CONFIG, "-o", bundle, source]);
  assertEquals(bundled.code, 0, bundled.stderr);
  for (const count of ["1\n", "2\n"]) {
    const { code, stdout, stderr } = await runDeno(["run", "-R=.", "-W=.", bundle], {
      cwd: written.path,
    });
    assertEquals([code, stdout, stderr], [0, count, ""]);
  }
});

Deno.test("in a bundle, what loads modules of its own says why it cannot run", async () => {
  using written = program({
    "main.ts": `import { joinCluster } from "@troupe/actors/cluster";
      import { inspect } from "@troupe/actors/inspector";
      const show = ({ message }) => console.log(message);
      ${
      main(
        `await joinCluster(engine, { servers: "127.0.0.1:0", name: "a" }).catch(show);
        await inspect(engine).catch(show);`,
        ONE_CORE,
      )
    }`,
  });
  const [source, bundle] = ["main.ts", "bundle.js"].map((name) => `${written.path}/${name}`);
  const bundled = await runDeno(["bundle", ...CONFIG, "-o", bundle, source]);
  assertEquals(bundled.code, 0, bundled.stderr);
  const { stdout, stderr } = await runDeno(["run", "--no-prompt", `-R=${bundle}`, bundle]);
  assertEquals(stdout.match(/: a bundle lacks the modules/g)?.length, 2, stdout + stderr);
});
