import type { ClusterOptions } from "@troupe/actors/cluster";
import { projectPath, startDeno } from "../support/process.ts";
import { checkOutRelease, type Release } from "../support/release.ts";

const PROGRAM = "tests/cluster/commanded_node.ts";

/** A node that runs the released code, taken from the repository's history. */
export async function spawnReleased(
  options: Omit<ClusterOptions, "name">,
  release: Release = "0.1",
) {
  await using stack = new AsyncDisposableStack();
  const { path } = stack.use(await checkOutRelease(release));
  await Deno.copyFile(projectPath(PROGRAM), `${path}/${PROGRAM}`);
  const args = ["run", "-RNE", PROGRAM, JSON.stringify({ ...options, name: "released" })];
  const process = stack.use(startDeno(args, { cwd: path, stdin: "piped" }));
  const input = process.child.stdin.getWriter();
  stack.defer(() => input.close().catch(() => {}));
  let lines = 0;

  async function nextLine() {
    const died = process.ended.then(() => undefined);
    const all = await Promise.race([process.stdout.reach(++lines), died]);
    if (all === undefined) throw new Error(process.stderr.entries.join("\n"));
    const { value, error } = JSON.parse(all[lines - 1]);
    if (error !== undefined) throw new Error(error);
    return value;
  }

  await nextLine();
  const owned = stack.move();
  return {
    pid: process.child.pid,
    /** Has it carry out one of the commands of `PROGRAM`. One at a time. */
    async run(...command: unknown[]) {
      await input.write(new TextEncoder().encode(`${JSON.stringify(command)}\n`));
      return await nextLine();
    },
    [Symbol.asyncDispose]: () => owned.disposeAsync(),
  };
}
