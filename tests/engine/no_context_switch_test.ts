import { assertEquals, assertStringIncludes } from "@std/assert";
import config from "../../deno.json" with { type: "json" };
import { runDeno } from "../support/process.ts";

const moduleOf = (source: string) => `data:text/javascript,${encodeURIComponent(source)}`;

const CONTEXTS = import.meta.resolve("../../core/util/async_context.ts");
const HIDE = moduleOf(`
  import "node:async_hooks";
  export const internal = Object.getOwnPropertyDescriptor(Deno, "internal");
  Object.defineProperty(Deno, "internal", { value: undefined });
`);
/** Stands for that module in every thread, and loads it while Deno's internals are hidden. */
const WITHOUT_SWITCH = moduleOf(`
  import { internal } from ${JSON.stringify(HIDE)};
  import { canSwitch } from ${JSON.stringify(`${CONTEXTS}?real`)};
  export * from ${JSON.stringify(`${CONTEXTS}?real`)};
  Object.defineProperty(Deno, "internal", internal);
  console.log(\`\${globalThis.name || "main"} can switch: \${canSwitch}\`);
`);

Deno.test("turns keep their contexts apart on a Deno that hides its context switch", async () => {
  const imports = { ...config.imports, [CONTEXTS]: WITHOUT_SWITCH };
  const { code, stdout, stderr } = await runDeno([
    ...["test", "--no-check", "--allow-read", "--allow-net=127.0.0.1"],
    ...["--import-map", `data:application/json,${encodeURIComponent(JSON.stringify({ imports }))}`],
    ...["tests/engine/async_context_test.ts", "tests/engine/stragglers_test.ts"],
  ]);
  assertEquals(code, 0, stdout + stderr);
  for (const thread of ["main", "troupe-core-0"]) {
    assertStringIncludes(stdout + stderr, `${thread} can switch: false`);
  }
});
