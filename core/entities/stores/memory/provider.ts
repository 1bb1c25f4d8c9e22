import type { Runtime } from "../../../actors/actor.ts";
import { sendable } from "../../../codec/sendable.ts";
import { internalsOf } from "../../internals.ts";
import type { OpenStore, Store, StoreConnector, StoreProvider } from "../store.ts";
import { storeOn } from "./shards.ts";

const STORE_ID = "memory";

/** Keeps entities in memory until the engine stops. */
export class MemoryProvider implements StoreProvider {
  open(_runtime: Runtime, name: string): Promise<OpenStore> {
    return Promise.resolve({
      sharded: true,
      storeId: STORE_ID,
      connectorFor: () => new MemoryConnector(name),
      close: () => Promise.resolve(),
    });
  }
}
sendable(MemoryProvider, { name: "troupe/MemoryProvider" });

class MemoryConnector implements StoreConnector {
  readonly storeId = STORE_ID;

  constructor(readonly name: string) {}

  connect(runtime: Runtime): Store {
    const store = storeOn(internalsOf(runtime).thread, this.name);
    if (store.inUse) {
      throw new Deno.errors.AlreadyExists(
        `Cannot open entities: the name ${JSON.stringify(this.name)} is open already`,
      );
    }
    store.inUse = true;
    return store;
  }
}
sendable(MemoryConnector, { name: "troupe/MemoryConnector" });
