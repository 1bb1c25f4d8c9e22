import { assertMatch } from "@std/assert";
import { cpSync } from "node:fs";
import { config, deno } from "./package.ts";
import { projectPath } from "../support/process.ts";
import { checkOutRelease, RELEASES } from "../support/release.ts";

for (const number of RELEASES) {
  Deno.test(`the examples of ${number} type-check and pass their tests, on today's package`, async () => {
    using release = await checkOutRelease(number);
    const cwd = release.path;
    const { tasks } = JSON.parse(Deno.readTextFileSync(`${cwd}/deno.json`));
    for (const part of [...config.publish.include, "deno.lock"]) {
      Deno.removeSync(`${cwd}/${part}`, { recursive: true });
      cpSync(projectPath(part), `${cwd}/${part}`, { recursive: true });
    }
    Deno.writeTextFileSync(`${cwd}/deno.json`, JSON.stringify({ ...config, tasks }));

    await deno(["check", "--quiet", "examples"], { cwd });
    const { stdout } = await deno(["test", "-A", "--parallel", "tests/examples"], { cwd });
    assertMatch(stdout, /^ok \| [1-9]\d+ passed/m);
  });
}
