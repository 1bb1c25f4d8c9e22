import type { Runtime } from "../../../actors/actor.ts";
import { sendable } from "../../../codec/sendable.ts";
import { internalsOf } from "../../internals.ts";
import type { OpenStore, Store, StoreConnector, StoreProvider } from "../store.ts";
import { MemoryStore } from "./store.ts";

const STORE_ID = "memory";

/** The stores of each thread, by name. Simulated cores share this module. */
const memories = new WeakMap<object, Map<string, MemoryStore>>();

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
    const { thread } = internalsOf(runtime);
    const stores = memories.get(thread) ?? new Map<string, MemoryStore>();
    const store = stores.get(this.name) ?? new MemoryStore();
    memories.set(thread, stores.set(this.name, store));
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
