// Whole programs, for what only a process of its own can show.

import { assertEquals, assertStringIncludes } from "@std/assert";
import { projectPath, runDeno } from "../support/process.ts";
import { tempDir } from "../support/temp_dir.ts";

const IMPORT = 'import { Actor, Engine } from "@troupe/actors";';
export const HELLO = 'export class Hello extends Actor { greet() { return "hello"; } }';
export const GREET = "console.log(await (await engine.spawn(Hello)).ask.greet());";

export function main(body: string, options = "{ cores: 2 }") {
  return `if (import.meta.main) { await using engine = await Engine.start(${options}); ${body} }`;
}

/** Writes a program's modules into a folder with an awkward name. */
export function program(modules: Record<string, string>, permissions = ["-R"]) {
  const dir = tempDir("où est #1 100% ");
  for (const [name, source] of Object.entries(modules)) {
    Deno.writeTextFileSync(`${dir.path}/${name}`, `${IMPORT}\n${source}`);
  }
  const config = projectPath("deno.json");
  return {
    ...dir,
    args: ["run", "--no-prompt", ...permissions, "-c", config, `${dir.path}/main.ts`],
  };
}

/** It ends only if no worker is left to keep it alive. */
export async function run(modules: Record<string, string>, permissions?: string[]) {
  using written = program(modules, permissions);
  return await runDeno(written.args, { cwd: "/" });
}

export async function assertFails(modules: Record<string, string>, ...parts: string[]) {
  const { code, stderr } = await run(modules);
  assertEquals(code, 1);
  for (const part of parts) assertStringIncludes(stderr, part);
}
