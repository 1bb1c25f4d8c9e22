import type { Engine } from "../../engine.ts";
import type { Connection } from "../nats/connection.ts";
import type { Directory } from "../nats/directory.ts";
import type { AccountHeadroom } from "../nats/headroom.ts";
import type { Switchboard } from "../remote/switchboard.ts";

/** What entities need of their node. */
export interface NodeParts {
  readonly engine: Engine;
  readonly site: Switchboard;
  readonly connection: Connection;
  readonly directory: Directory;
  readonly headroom: AccountHeadroom;
  /** Escaped. */
  readonly namespace: string;
  readonly replicas: number;
}
