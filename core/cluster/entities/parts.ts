import type { Engine } from "../../engine.ts";
import type { ServerConnection } from "../nats/connection.ts";
import type { Directory } from "../nats/directory.ts";
import type { AccountHeadroom } from "../nats/headroom.ts";
import type { Remoting } from "../remote/remoting.ts";

/** What entities need of their node. */
export interface NodeParts {
  readonly engine: Engine;
  readonly localNode: Remoting;
  readonly connection: ServerConnection;
  readonly directory: Directory;
  readonly headroom: AccountHeadroom;
  /** Escaped. */
  readonly namespace: string;
  readonly replicas: number;
}
