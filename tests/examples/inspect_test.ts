import { assertMatch } from "@std/assert";
import { viewsAt } from "../inspector/inspected.ts";
import { startDeno } from "../support/process.ts";
import { tempDir } from "../support/temp_dir.ts";
import { taskArgs } from "./io_examples.ts";

Deno.test("with --inspect, an example prints the URL of a page that lists its actors", async (t) => {
  using dir = tempDir();
  const examples = [
    ["demo", "TaskWorker", "--cores=1", "--rate=1"],
    ["chat:server", "Room", "--cores=1", "--listen=tcp://127.0.0.1:0"],
    ["shop", "carts", "--port=0", `--store=${dir.path}/shop.db`],
    ["orders", "checkouts", "--port=0", `--store=${dir.path}/orders.db`],
  ];
  for (const [task, sought, ...flags] of examples) {
    await t.step(task, async () => {
      await using program = startDeno(taskArgs(task, "--inspect", ...flags));
      const line = await Promise.race([
        program.stdout.find((line) => line.startsWith("Inspector on ")),
        program.ended.then(() => program.stderr.entries.join("\n")),
      ]);
      assertMatch(line, /^Inspector on http:\/\/127\.0\.0\.1:\d+\/\w{32}\/$/);
      const { until } = viewsAt(line.split(" ")[2]);
      await until(({ tree }) => tree.total > 0, `search=${sought}`);
    });
  }
});
