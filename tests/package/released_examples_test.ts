import { assertMatch } from "@std/assert";
import { cpSync } from "node:fs";
import { config, deno } from "./package.ts";
import { projectPath } from "../support/process.ts";
import { checkOutRelease } from "../support/release.ts";

Deno.test("the released examples type-check and pass their own tests, on today's package", async () => {
  using release = await checkOutRelease();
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
