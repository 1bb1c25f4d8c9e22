import type { Runtime } from "../../../actors/actor.ts";
import { sendable } from "../../../codec/sendable.ts";
import { transfer } from "../../../codec/transfer.ts";
import { internalsOf } from "../../internals.ts";
import { PortConnector } from "../port/store.ts";
import type { OpenStore, StoreProvider } from "../store.ts";
import { claim } from "./claims.ts";

/** Batches that a host may have under way, so that the next is there when a commit ends. */
const DEPTH = 4;

/** Keeps entities in the SQLite file at an absolute path. */
export class SqliteProvider implements StoreProvider {
  constructor(readonly path: string) {}

  async open(runtime: Runtime, name: string): Promise<OpenStore> {
    const { thread, cell } = internalsOf(runtime);
    const { ports, realPath, release } = await claim(thread, cell.key, this.path, name);
    return {
      sharded: false,
      storeId: realPath,
      connectorFor: (core) => new PortConnector(realPath, transfer(ports[core]), DEPTH),
      close: release,
    };
  }
}
sendable(SqliteProvider, { name: "troupe/SqliteProvider" });
