import { MemoryProvider } from "../../core/entities/stores/memory/provider.ts";
import { SqliteProvider } from "../../core/entities/stores/sqlite/provider.ts";
import type { OpenStore } from "../../core/entities/stores/store.ts";
import { startEngine } from "../support/engine.ts";
import { conforms } from "./conformance.ts";
import { tempStore } from "./support.ts";

for (const kind of ["memory", "SQLite"]) {
  Deno.test(`the ${kind} store conforms`, async (t) => {
    using file = tempStore();
    await using engine = await startEngine({ cores: 1 });
    const provider = kind === "memory" ? new MemoryProvider() : new SqliteProvider(file.path);
    let open: OpenStore | undefined;
    await conforms(t, async () => {
      await open?.close();
      open = await provider.open(engine, "things");
      return open.connectorFor(0).connect(engine, () => {});
    });
    await open!.close();
  });
}
