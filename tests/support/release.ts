import { assertEquals } from "@std/assert";
import { projectPath } from "./process.ts";
import { tempDir } from "./temp_dir.ts";

/** The commit of the first release, whose nodes speak version 1. */
const RELEASE = "3c2558c";

/** A temporary folder with the released code, taken from the repository's history. */
export async function checkOutRelease(commit = RELEASE) {
  const dir = tempDir("troupe-released-");
  const steps = [
    ["git", "-C", projectPath(), "archive", "-o", `${dir.path}/all.tar`, commit],
    ["tar", "-xf", "all.tar"],
  ];
  for (const [program, ...args] of steps) {
    const { code, stderr } = await new Deno.Command(program, { args, cwd: dir.path }).output();
    assertEquals(code, 0, `Cannot check out ${commit}: ${new TextDecoder().decode(stderr)}`);
  }
  return dir;
}
