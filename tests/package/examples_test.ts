import { assert, assertEquals } from "@std/assert";
import { natsTest, startNats } from "../cluster/nats_server.ts";
import { startDeno } from "../support/process.ts";
import { type Example, examplesIn } from "./examples.ts";
import { deno, filesUnder, libraryFiles } from "./package.ts";
import { newProject, read } from "./project.ts";

const NATS_ADDRESS = "127.0.0.1:4222";
const USES_SOCKETS = /\b(serve|serveHttp|connect|accept|joinCluster|inspect)\(/;
const PATIENCE = 30_000;

const examples = ["README.md", ...filesUnder(["docs"], ".md"), ...libraryFiles()]
  .flatMap((file) => examplesIn(file, read(file)));

/**
 * In the manual, `no-run` marks a program that does not end. In JSDoc it marks one that starts an
 * engine, which `deno test --doc` cannot run and a file can.
 */
function runsAlone({ place, source, flag }: Example): boolean {
  if (flag === undefined) return true;
  return flag === "no-run" && !place.includes(".md:") && !source.includes(NATS_ADDRESS);
}

/** The documented permissions, with the network narrowed to this machine. */
function commandFor(source: string): string[] {
  const net = USES_SOCKETS.test(source) ? ["--allow-net=127.0.0.1,localhost,[::1],0.0.0.0"] : [];
  const write = /Deno\.makeTemp|\bstore: "/.test(source) ? ["-W"] : [];
  return [source.includes("Deno.test(") ? "test" : "run", "--no-prompt", "-R", ...net, ...write];
}

Deno.test("examples are found in Markdown and JSDoc, with the output that directly follows", () => {
  const page =
    "```ts\na\n```\n\n```text\nA\n```\n- x\n  ```ts no-run\n  b\n  ```\nSo:\n```text\nB\n```";
  assertEquals(examplesIn("p.md", page), [
    { place: "p.md:1", source: "a\n", flag: undefined, output: "A\n" },
    { place: "p.md:9", source: "b\n", flag: "no-run", output: undefined },
  ]);
  assertEquals(examplesIn("m.ts", "  /**\n   * ```ts\n   * c\n   *\n   *   d\n   * ```\n   */"), [
    { place: "m.ts:2", source: "c\n\n  d\n", flag: undefined, output: undefined },
  ]);
});

Deno.test("every example in the README, the manual and JSDoc type-checks", async () => {
  using project = newProject();
  const files = examples.map(({ place, source, flag }) => {
    assert(flag === undefined || flag === "no-run", `${place} may be marked no-run, not ${flag}`);
    return project.write(place, source);
  });
  assert(files.length > 50);
  await deno(["check", "--quiet", ...files], { cwd: project.path });
});

Deno.test("every example that can run alone does, and prints what the manual says", async (t) => {
  using project = newProject();
  for (const { place, source, output } of examples.filter(runsAlone)) {
    await t.step(place, async () => {
      const args = [...commandFor(source), project.write(place, source)];
      const { stdout } = await deno(args, {
        cwd: project.path,
        env: { TMPDIR: project.path },
        signal: AbortSignal.timeout(PATIENCE),
      });
      if (output !== undefined) assertEquals(stdout, output);
    });
  }
});

natsTest("the cluster's examples run against a real server", async (t) => {
  using project = newProject();
  // One of them imports the store that the first example of entities makes.
  const { place, source } = examples.find(({ place }) => place.startsWith("docs/entities.md"))!;
  await deno([...commandFor(source), project.write(place, source)], { cwd: project.path });
  for (const { place, source } of examples.filter(({ source }) => source.includes(NATS_ADDRESS))) {
    await t.step(place, async () => {
      await using nats = await startNats();
      const options = { cwd: project.path, signal: AbortSignal.timeout(PATIENCE) };
      const program = source.replaceAll(NATS_ADDRESS, `127.0.0.1:${nats.port}`)
        .replace("await engine.join();", 'console.log("serving"); $&');
      const args = [...commandFor(source), "--allow-env=NATS_TOKEN", project.write(place, program)];
      if (!program.includes("serving")) return void await deno(args, options);

      // The first run serves, and the second calls it.
      await using first = startDeno(args, options);
      await Promise.race([first.stdout.find((line) => line === "serving"), first.ended]);
      assertEquals(first.stdout.entries, ["serving"], first.stderr.entries.join("\n"));
      assertEquals((await deno(args, options)).stdout, "1\n");
    });
  }
});
