import type { Runtime } from "../../../actors/actor.ts";
import { sendable } from "../../../codec/sendable.ts";
import { transfer } from "../../../codec/transfer.ts";
import { internalsOf } from "../../internals.ts";
import type { OpenStore, Store, StoreConnector, StoreProvider } from "../store.ts";
import { claim } from "./claims.ts";
import { SqliteStore } from "./store.ts";

/** Keeps entities in the SQLite file at an absolute path. */
export class SqliteProvider implements StoreProvider {
  constructor(readonly path: string) {}

  async open(runtime: Runtime, name: string): Promise<OpenStore> {
    const { thread, cell } = internalsOf(runtime);
    const { ports, realPath, release } = await claim(thread, cell.key, this.path, name);
    return {
      sharded: false,
      storeId: realPath,
      connectorFor: (core) => new SqliteConnector(realPath, transfer(ports[core])),
      close: release,
    };
  }
}
sendable(SqliteProvider, { name: "troupe/SqliteProvider" });

class SqliteConnector implements StoreConnector {
  constructor(readonly storeId: string, readonly port: MessagePort) {}

  connect(): Store {
    return new SqliteStore(this.port);
  }
}
sendable(SqliteConnector, { name: "troupe/SqliteConnector" });
