import { storeOn } from "../../core/entities/stores/memory/shards.ts";
import { SqliteProvider } from "../../core/entities/stores/sqlite/provider.ts";
import type { Thread } from "../../core/thread/thread.ts";
import { startEngine } from "../support/engine.ts";
import { providerConforms } from "./provider_conformance.ts";
import { conforms } from "./conformance.ts";
import { tempStore } from "./support.ts";
import { tablesConform } from "./table_conformance.ts";

Deno.test("the memory store conforms", async (t) => {
  // Mail goes to its key's core, so this thread must pass for the only one.
  const core = { peers: { self: 0, cores: [0] } } as unknown as Thread;
  const connect = (name = "things") => Promise.resolve(storeOn(core, name));
  await conforms(t, connect);
  await tablesConform(t, connect);
});

Deno.test("the SQLite store conforms", async (t) => {
  using file = tempStore();
  await using engine = await startEngine({ cores: 1 });
  const provider = new SqliteProvider(file.path);
  await providerConforms(t, engine, provider);
});
