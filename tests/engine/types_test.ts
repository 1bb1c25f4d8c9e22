import { assert, assertEquals } from "@std/assert";
import { projectPath, runDeno } from "../support/process.ts";
import { tempDir } from "../support/temp_dir.ts";

Deno.test("deno check fails each wrong name or argument, and nothing else", async () => {
  using dir = tempDir();
  const source = await Deno.readTextFile(projectPath("tests/engine/typed_calls.ts"));
  const wrongLines = source.split("\n")
    .flatMap((line, index) => line.includes("@ts-expect-error") ? [index + 2] : []);
  await Deno.writeTextFile(`${dir.path}/calls.ts`, source.replaceAll("@ts-expect-error", ""));
  const { stderr } = await runDeno(["check", "-c", "deno.json", `${dir.path}/calls.ts`]);
  const failedLines = [...stderr.matchAll(/^ {4}at .*calls\.ts:(\d+):\d+$/gm)].map(([, line]) =>
    +line
  );
  assert(wrongLines.length > 15);
  assertEquals(failedLines, wrongLines, stderr);
});
