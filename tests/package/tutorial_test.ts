// The tutorial's programs that the reader kills. examples_test.ts runs the others.

import { assertEquals, assertMatch } from "@std/assert";
import { startDeno } from "../support/process.ts";
import { blockOf, startServer } from "./manual.ts";
import { deno } from "./package.ts";
import { newProject } from "./project.ts";

const block = (heading: string, language?: string) =>
  blockOf("docs/tutorial.md", heading, language);

function newProgram(heading: string) {
  const project = newProject();
  const args = ["run", "-R", "-W", project.write("main", block(heading))];
  const options = { cwd: project.path, signal: AbortSignal.timeout(120_000) };
  return {
    ...project,
    run: async () => (await deno(args, options)).stdout,
    /** Presses Ctrl-C at that line, and gives what was printed. */
    async interruptAt(last: string) {
      await using process = startDeno(args, options);
      await Promise.race([process.stdout.find((line) => line === last), process.ended]);
      process.child.kill("SIGINT");
      assertEquals((await process.ended).signal, "SIGINT");
      return process.stdout.entries;
    },
  };
}

Deno.test("the tutorial's cart keeps its items through a kill, and its limit", async () => {
  using project = newProject();
  const add = (body: string) => ["/carts/ada", { method: "POST", body }] as const;
  await using first = await startServer(project.path, block("4."));
  assertEquals(await first.call(...add("tea")), '200 ["tea"]');
  assertEquals(await first.call(...add("milk")), '200 ["tea","milk"]');
  await first.kill();

  await using second = await startServer(project.path, block("4."));
  assertEquals(await second.call("/carts/ada"), '200 ["tea","milk"]');
  await second.call(...add("jam"));
  assertEquals(await second.call(...add("ham")), "409 A cart holds three items");
});

Deno.test("the tutorial's payments happen once, though they are interrupted", async () => {
  using program = newProgram("5.");
  await program.interruptAt("Payment 4");
  assertEquals((await program.run()).replaceAll(/Payment \d+\n/g, ""), block("5.", "text"));
});

Deno.test("the tutorial's order goes on from the step that was interrupted", async () => {
  using program = newProgram("6.");
  const before = await program.interruptAt("Packing the tea");
  assertEquals(before, ["Charging the card", "Packing the tea"]);
  const after = await program.run();
  const receipt = /Receipt [\da-f-]{36}\n$/;
  assertMatch(after, receipt);
  assertEquals(after.replace(receipt, ""), block("6.", "text").replace(receipt, ""));
  assertEquals(await program.run(), after.match(receipt)![0]);
});
