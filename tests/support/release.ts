import { assertEquals } from "@std/assert";
import { projectPath } from "./process.ts";
import { tempDir } from "./temp_dir.ts";

const COMMITS = { "0.1": "3c2558c", "0.2": "6c2fc47" };

export type Release = keyof typeof COMMITS;
export const RELEASES = Object.keys(COMMITS) as Release[];

/** A temporary folder with the released code, taken from the repository's history. */
export async function checkOutRelease(release: Release) {
  const commit = COMMITS[release];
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
