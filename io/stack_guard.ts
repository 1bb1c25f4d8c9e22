// To format an error's stack, Deno may parse the TypeScript again. The first parse on the main
// thread opens /proc/self/maps, and ends the process if no descriptor is free, which is just when
// warnings get printed. So that first parse is made here, as the library loads.

import process from "node:process";

if (Deno.build.os === "linux" && !("WorkerGlobalScope" in globalThis)) {
  try {
    process.getBuiltinModule("node:module").stripTypeScriptTypes("if (a) (b as c);");
  } catch {
    // A Deno that cannot parse here will not parse for a stack either.
  }
}
