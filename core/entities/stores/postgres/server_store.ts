// All that `entities` and the cluster know of this folder, so that they load none of the rest.

import type { Runtime } from "../../../actors/actor.ts";
import type { Thread } from "../../../thread/thread.ts";
import type { OpenOptions, OpenStore, StoreConnector, StoreProvider } from "../store.ts";
import type { Control, Events } from "./control.ts";

export interface LinkOptions extends Pick<OpenOptions, "standby" | "signal"> {
  readonly name: string;
  /** The namespace, if the name is a cluster's. */
  readonly cluster?: string;
  readonly events: Events;
}

/** The use of one name in the store's thread. */
export interface Link {
  readonly storeId: string;
  readonly control: Control;
  /** For the opener's own reads. */
  readonly port: MessagePort;
  connectorFor(core: number): StoreConnector;
  close(): Promise<void>;
}

/** What `postgres` gives. As a URL it names the server and the database, and has no credentials. */
export abstract class ServerStore extends URL implements StoreProvider {
  get allowsStandby(): boolean {
    return true;
  }

  abstract introduceTo(from: Thread, core: number): Promise<void>;
  abstract open(runtime: Runtime, name: string, options?: OpenOptions): Promise<OpenStore>;
  abstract link(from: Thread, options: LinkOptions): Promise<Link>;
}
