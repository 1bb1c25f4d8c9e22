import type { Engine } from "@troupe/actors";
import type { OpenStore, StoreProvider } from "../../core/entities/stores/store.ts";
import { conforms } from "./conformance.ts";
import { tablesConform } from "./table_conformance.ts";

/** Runs both suites on a database. Each connection closes the one before, as a restart would. */
export async function providerConforms(
  t: Deno.TestContext,
  engine: Engine,
  provider: StoreProvider,
) {
  let open: OpenStore | undefined;
  const connect = async (name = "things") => {
    await open?.close();
    open = await provider.open(engine, name);
    return open.connectorFor(0).connect(engine, () => {});
  };
  await conforms(t, connect);
  await tablesConform(t, connect);
  await open!.close();
}
