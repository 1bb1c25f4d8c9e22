import { postgres } from "@troupe/actors/postgres";
import type { ServerStore } from "../../core/entities/stores/postgres/server_store.ts";
import type { OpenStore } from "../../core/entities/stores/store.ts";
import { conforms } from "./conformance.ts";
import { tablesConform } from "./table_conformance.ts";
import { startEngine } from "../support/engine.ts";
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
  let open: OpenStore | undefined;
  const connect = async (name = "things") => {
    await open?.close();
    open = await provider.open(engine, name);
    return open.connectorFor(0).connect(engine, () => {});
  };
  await conforms(t, connect);
  await tablesConform(t, connect);
  await open!.close();
});
