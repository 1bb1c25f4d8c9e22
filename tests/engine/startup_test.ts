import { assert, assertEquals, assertRejects, assertStringIncludes } from "@std/assert";
import { Engine } from "@troupe/actors";
import { startDeno } from "../support/process.ts";
import { assertFails, GREET, HELLO, main, program, run } from "./programs.ts";

Deno.test("a program runs with -R alone, from anywhere, in a path with spaces and accents", async () => {
  const { code, stdout, stderr } = await run({
    "main.ts": `import { Far } from "./far.ts"; ${HELLO}
      ${
      main(`${GREET} await engine.spawn(Far);`, '{ modules: [import.meta.filename, "./far.ts"] }')
    }`,
    "far.ts": "export class Far extends Actor {}",
  });
  assertEquals([code, stdout, stderr], [0, "hello\n", ""]);
});

Deno.test("start waits for a slow top-level await, and no early message is lost", async () => {
  const slow = "await new Promise((resolve) => setTimeout(resolve, 200));";
  assertEquals((await run({ "main.ts": `${slow} ${HELLO} ${main(GREET)}` })).stdout, "hello\n");
});

Deno.test("a module that fails in a core rejects start with its cause, and leaves no worker", async () => {
  const { code, stdout } = await run({
    "main.ts": `await Engine.start({ modules: ["./bad.ts"] })
      .catch((error) => console.log(error.message, error.cause instanceof URIError));`,
    "bad.ts": 'throw new URIError("bad module");',
  });
  assertEquals(code, 0);
  assertStringIncludes(stdout, "bad.ts in a core: bad module true");
});

Deno.test("start also rejects when what a module throws cannot be copied", async () => {
  await assertFails({
    "main.ts": 'await Engine.start({ modules: ["./bad.ts"] });',
    "bad.ts": 'throw new Error("bad module", { cause: () => {} });',
  }, "bad.ts in a core: bad module");
});

Deno.test("a missing guard, permission or export each says what to do", async () => {
  await assertFails({ "main.ts": "await Engine.start({ cores: 1 });" }, "if (import.meta.main)");
  const { stderr } = await run({ "main.ts": main("") }, []);
  assertStringIncludes(stderr, "--allow-read (-R)");
  // One request for the whole package, which in a terminal is one prompt.
  assertStringIncludes(stderr, `must load ${new URL("../../", import.meta.url)}, which`);
  await assertFails(
    { "main.ts": `class Hello extends Actor {} ${main(GREET)}` },
    'Cannot spawn "Hello": it is not exported by file:',
    "static module = import.meta.url",
  );
});

Deno.test("a class is never mistaken for another of the same name", async () => {
  const other = { "other.ts": 'export class Hello extends Actor { greet() { return "other"; } }' };
  await assertFails(
    { ...other, "main.ts": `${HELLO} ${main(GREET, '{ modules: ["./main.ts", "./other.ts"] }')}` },
    "the name is ambiguous",
  );
  await assertFails(
    { ...other, "main.ts": `${HELLO} ${main(GREET, '{ modules: ["./other.ts"] }')}` },
    'the "Hello" there is a different class',
  );
  const { stdout } = await run({
    "library.ts": `export class Hello extends Actor {
      static module = import.meta.url; greet() { return "library"; } }`,
    "main.ts": `import { Hello as Theirs } from "./library.ts"; ${HELLO}
      export class Mine extends Theirs {}
      ${
      main(
        "for (const Class of [Hello, Theirs, Mine]) console.log(await (await engine.spawn(Class)).ask.greet());",
      )
    }`,
  });
  assertEquals(stdout, "hello\nlibrary\nlibrary\n");
});

Deno.test("live actors keep the process alive, and a listed signal stops them in order", async () => {
  using written = program({
    "main.ts": `export class Patient extends Actor {
        onStart() { this.ctx.after(100, () => this.ctx.log.info("still here, 100%s")); }
        onStop(reason) { this.ctx.log.info("%s", reason.kind); }
      }
      if (import.meta.main) await (await Engine.start({ signals: ["SIGTERM"] })).spawn(Patient);`,
  });
  await using process = startDeno(written.args);
  await process.stdout.find((line) => line.endsWith("still here, 100%s"));
  process.child.kill("SIGTERM");
  assertEquals((await process.ended).code, 0);
  assert(process.stdout.entries[1].endsWith(": %s shutdown"));
});

Deno.test("a bad option says what is wrong", async () => {
  const cases: [object, string][] = [
    [{ cores: 0 }, "cores is 0, and must be a whole number from 1 to 128"],
    [{ core: 2 }, '"core" is not among the options cores, modules'],
    [{ cores: 1.5 }, "cores is 1.5"],
    [{ modules: "./a.ts" }, 'modules is "./a.ts", and must be an array'],
    [{ logger: { info() {} } }, "logger.debug is undefined"],
    [{ spillLimit: -1 }, "spillLimit is -1"],
    [{ modules: [], signals: ["SIGNONE"] }, "SIGNONE"],
  ];
  for (const [options, message] of cases) {
    await assertRejects(() => Engine.start(options), Error, message);
  }
});
