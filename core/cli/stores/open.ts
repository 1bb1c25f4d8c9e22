import { messageOf } from "../../util/checks.ts";
import { quote } from "../output.ts";
import { SqliteStore } from "./sqlite.ts";
import type { Access, Reader, StoreOptions, Writer } from "./store.ts";

/** Opens the store at a path or a URL. The client of a server is loaded only if it is needed. */
export function open(store: string, access: "read", options: StoreOptions): Promise<Reader>;
export function open(store: string, access: Access, options: StoreOptions): Promise<Writer>;
export async function open(store: string, access: Access, options: StoreOptions): Promise<Reader> {
  const scheme = /^\s*([a-z][\w+.-]*):\/\//i.exec(store)?.[1].toLowerCase();
  try {
    if (scheme === undefined) return new SqliteStore(store, access);
    if (scheme === "postgres" || scheme === "postgresql") {
      return await (await import("./postgres.ts")).PostgresStore.open(store, access, options);
    }
    if (scheme === "nats" || scheme === "tls") {
      if (access !== "read") throw new Error("JetStream can only be read here");
      return await (await import("./jetstream.ts")).JetStreamStore.open(store, options);
    }
    throw new Error("a store is the path of a file, a postgres:// URL or a nats:// URL");
  } catch (cause) {
    // A URL may have a password.
    const where = scheme === undefined ? quote(store) : `at the ${scheme}:// URL`;
    throw new Error(`Cannot open the store ${where}: ${messageOf(cause)}`, { cause });
  }
}
