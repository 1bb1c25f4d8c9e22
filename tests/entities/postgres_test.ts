import { postgres } from "@troupe/actors/postgres";
import type { ServerStore } from "../../core/entities/stores/postgres/server_store.ts";
import { startEngine } from "../support/engine.ts";
import { providerConforms } from "./provider_conformance.ts";
import { postgresTest, startPostgres } from "../support/postgres.ts";

postgresTest("the PostgreSQL store conforms, whatever the server's settings", async (t) => {
  const settings = {
    extra_float_digits: "-15",
    standard_conforming_strings: "off",
    default_transaction_isolation: "serializable",
  };
  await using server = await startPostgres({ settings });
  await using engine = await startEngine({ cores: 1 });
  const provider = postgres(server.url, { schema: `it's "é" $$ \\; --` }) as ServerStore;
  await providerConforms(t, engine, provider);
});
