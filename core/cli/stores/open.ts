import { messageOf } from "../../util/checks.ts";
import { quote } from "../output.ts";
import { SqliteStore } from "./sqlite.ts";
import type { Access, Reader, StoreOptions, Writer } from "./store.ts";

/** How a server is written elsewhere, or with a slip. As a path, `copy` would make a file of it. */
const NO_PATH = /^\s*(\w+=|(jdbc|postgres|postgresql|nats|tls):|[^/\\]*:[^/\\]*@)/i;

const KINDS = new Map<string, Kind>([
  ["postgres", "PostgreSQL"],
  ["postgresql", "PostgreSQL"],
  ["nats", "NATS"],
  ["tls", "NATS"],
]);

export type Kind = "SQLite" | "PostgreSQL" | "NATS";

/** Throws if it is no store. The error does not show it, since it may have a password. */
export function kindOf(store: string): Kind {
  const scheme = /^\s*([a-z][\w+.-]*):\/\//i.exec(store)?.[1].toLowerCase();
  if (scheme === undefined && !NO_PATH.test(store)) return "SQLite";
  if (KINDS.has(scheme!)) return KINDS.get(scheme!)!;
  throw new Error(
    "A store is a postgres:// URL, a nats:// URL or the path of a file. Put ./ before a path that " +
      "looks like the address of a server",
  );
}

/** Opens the store at a path or a URL. The client of a server is loaded only if it is needed. */
export function open(store: string, access: "read", options: StoreOptions): Promise<Reader>;
export function open(store: string, access: Access, options: StoreOptions): Promise<Writer>;
export async function open(store: string, access: Access, options: StoreOptions): Promise<Reader> {
  const kind = kindOf(store);
  try {
    if (kind === "SQLite") return new SqliteStore(store, access);
    if (kind === "PostgreSQL") {
      return await (await import("./postgres.ts")).PostgresStore.open(store, access, options);
    }
    if (access !== "read") throw new Error("JetStream can only be read here");
    return await (await import("./jetstream.ts")).JetStreamStore.open(store, options);
  } catch (cause) {
    // A URL may have a password.
    const where = kind === "SQLite" ? quote(store) : `in ${kind}`;
    throw new Error(`Cannot open the store ${where}: ${messageOf(cause)}`, { cause });
  }
}
