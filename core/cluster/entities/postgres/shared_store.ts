import { DatabasePort } from "../../../entities/stores/port/port.ts";
import type { Read, Results } from "../../../entities/stores/port/protocol.ts";
import type { Events } from "../../../entities/stores/postgres/control.ts";
import type { Link, ServerStore } from "../../../entities/stores/postgres/server_store.ts";
import type { Due } from "../../../entities/stores/store.ts";
import type { NodeParts } from "../parts.ts";
import { decodeMap } from "../placement/partition_map.ts";
import type {
  AttachedStore,
  Authorize,
  SharedStore,
  StoredMap,
} from "../placement/shared_store.ts";
import { Notices } from "./notices.ts";
import { RelayedPostgres, serveRelay } from "./relay.ts";
import { StoreView } from "./store_view.ts";

/**
 * A name in PostgreSQL, from when this node opens it until it closes. The cores commit through the
 * store's own thread, so no save passes the main thread. Each write of the map also tells the database
 * which partitions each host may commit in.
 */
export class SharedPostgres extends StoreView implements SharedStore {
  readonly #provider: ServerStore;
  readonly #notices: Notices;
  #link: Link | undefined = undefined;
  #port: DatabasePort | undefined = undefined;
  /** The host that this node is, and who hears if that can commit no more. */
  #host: string | undefined = undefined;
  #onLoss: Events["lost"] | undefined = undefined;
  /** Resolves when the hosts no longer need the link. */
  #detached: Promise<void> | undefined = undefined;
  /** Is there while this node cannot reach the server. */
  #outage: object | undefined = undefined;
  readonly #closing = new AbortController();

  constructor(parts: NodeParts, name: string, provider: ServerStore) {
    super(parts, name);
    this.#provider = provider;
    this.#notices = new Notices(parts, name);
  }

  get storeId(): string {
    return this.#open.storeId;
  }

  get databaseId(): string {
    return this.storeId;
  }

  async open(): Promise<void> {
    const { name, parts: { namespace, localNode } } = this;
    const events: Events = {
      log: (level, message) => localNode.incidents.log(level, message),
      outage: (away) => away ? void this.#watchOutage() : this.#outage = undefined,
      lost: (host, why) => this.#onLoss?.(host, why),
      enqueued: (notices) => this.#notices.send(notices),
    };
    const { signal } = this.#closing;
    const options = { name, cluster: namespace, events, signal };
    this.#link = await this.#provider.link(localNode.cells.thread, options);
    this.#port = new DatabasePort(this.#link.port, () => {});
  }

  attach(_: Authorize, onDue: (work: Due[]) => void, onLoss: Events["lost"]): AttachedStore {
    const { control, connectorFor } = this.#open;
    const { connection } = this.parts;
    const detached = Promise.withResolvers<void>();
    const services = new DisposableStack();
    // They fail only once the link is closed.
    const ignore = (): void => {};
    services.use(this.#notices.listen((mail) => void control.call("wake", mail).catch(ignore)));
    services.use(serveRelay(this));
    this.#detached = detached.promise;
    this.#onLoss = onLoss;
    return {
      connectorFor,
      serveAs: (host) => void control.call("serveAs", this.#host = host).catch(ignore),
      // A host reads the work of new partitions itself. These keys may have set alarms since.
      search: (_, keys) => onDue(keys.map((key) => ({ key, time: -Infinity }))),
      stopSearching() {},
      async settle() {
        while (!services.disposed && await control.call("settle").then(() => false, () => true)) {
          await connection.pause(connection.checkInterval);
        }
      },
      retain() {},
      close() {
        services.dispose();
        detached.resolve();
        return Promise.resolve();
      },
    };
  }

  async close(): Promise<void> {
    this.#closing.abort();
    this.#notices.close();
    await this.#detached;
    this.#port?.close();
    await this.#link?.close();
  }

  read<R extends Read>(request: R): Promise<Results[R[0]]> {
    return this.#port?.call(request) ?? Promise.reject(notOpen());
  }

  async readMap(): Promise<StoredMap | undefined> {
    const stored = await this.#open.control.call("readMap");
    if (stored !== undefined) this.#notices.follow(stored);
    return stored;
  }

  protected async writeMap(bytes: Uint8Array, replaces: number): Promise<number | undefined> {
    const hosts = decodeMap(bytes).hosts
      .map(({ id, partitions, draining }) => ({
        host: id,
        partitions: [...partitions, ...draining],
      }));
    const revision = await this.#open.control.call("writeMap", bytes, replaces, hosts);
    if (revision !== undefined) this.#notices.follow({ bytes, revision });
    return revision;
  }

  /** A host that alone is cut off from the server would keep its keys for as long as NATS hears it. */
  async #watchOutage(): Promise<void> {
    const { connection } = this.parts;
    const others = new RelayedPostgres(this.parts, this.name);
    const outage = this.#outage = {};
    for (let othersHaveIt = false;; othersHaveIt = await others.reachesStore()) {
      await connection.pause(connection.failureTimeout / 2);
      if (this.#outage !== outage || this.#closing.signal.aborted || connection.closed) return;
      if (!othersHaveIt || this.#host === undefined) continue;
      this.#onLoss?.(this.#host, "it cannot reach PostgreSQL, and other nodes can");
    }
  }

  get #open(): Link {
    if (this.#link === undefined) throw notOpen();
    return this.#link;
  }
}

function notOpen(): Error {
  return new Error("the store is not open yet");
}
