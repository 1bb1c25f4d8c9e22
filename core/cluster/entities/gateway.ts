import type { ActorClass } from "../../actors/actor.ts";
import { ActorType } from "../../actors/actor_type.ts";
import type { Cell } from "../../actors/cell.ts";
import { announce } from "../../entities/directory.ts";
import { FIND } from "../../entities/features/indexes.ts";
import { lacksTables } from "../../entities/features/limits.ts";
import type { LostSaves } from "../../entities/lost_saves.ts";
import { Monitor, PATIENCE } from "../../entities/monitor.ts";
import type { Settings } from "../../entities/options.ts";
import type { Router } from "../../entities/router.ts";
import type { Position } from "../../entities/stores/changes.ts";
import type { Range } from "../../entities/stores/store.ts";
import { monitorsOf } from "../../main/entity_stats.ts";
import { threadOf } from "../../records/address.ts";
import type { Mail } from "../remote/cells.ts";
import type { Gateway } from "../remote/gateways.ts";
import type { ClusterEntitiesOptions } from "../types.ts";
import { Hosting } from "./placement/hosting.ts";
import { PartitionMapStore } from "./placement/partition_map_store.ts";
import type { NodeParts } from "./parts.ts";
import type { SharedStore, StoreReader } from "./placement/shared_store.ts";
import { Routes } from "./placement/routes.ts";
import { checkSameStore } from "./placement/store_check.ts";

/** A window counts in KiB. Allowing 8 KiB for each unit lets several windows fit in the buffer. */
const BUFFER_PER_MESSAGE = 8 * 1024;
const MAX_WINDOW = 1024;
/** Milliseconds between looks at a full buffer. */
const ROOM_INTERVAL = 5;

type Role = Required<Pick<ClusterEntitiesOptions, "host" | "moveTimeout">>;

/** The entities of one name, on one node: all its mail for them, and its share of their keys. */
export class EntityGateway implements Gateway {
  readonly #parts: NodeParts;
  readonly #cell: Cell;
  readonly #mapStore: PartitionMapStore;
  /**
   * The reader to use while the program has not opened these entities. `#store` is the current one.
   */
  readonly #unopened: StoreReader;
  #store: StoreReader;
  #opened: SharedStore | undefined = undefined;
  readonly #routes: Routes;
  readonly #monitor: Monitor;
  readonly #ended = Promise.withResolvers<void>();
  #hosting: Hosting | undefined = undefined;
  /** Whether the cores know of it, for `entity.lookup`. */
  #listed = false;
  #closing: Promise<void> | undefined = undefined;
  #lostSaves: Promise<LostSaves[]> = Promise.resolve([]);

  constructor(parts: NodeParts, cell: Cell, name: string, store: StoreReader) {
    this.#parts = parts;
    this.#cell = cell;
    this.#store = this.#unopened = store;
    this.#mapStore = new PartitionMapStore(parts, name, store.map);
    this.#routes = new Routes(parts.localNode, this.#mapStore, cell, {
      serves: (partition) => this.#hosting?.serves(partition) === true,
      deliver: (partition, mail) => this.#deliver(partition, mail),
    });
    const hosts = () => this.#hosting?.hosts ?? [];
    this.#monitor = new Monitor(parts.localNode.cells.thread, {
      name,
      get hosts() {
        return hosts();
      },
      sharded: store.count === undefined,
      count: store.count && ((now) => this.#store.count!(now)),
      isReady: () => this.#isReady(),
    });
  }

  get opened(): boolean {
    return this.#opened !== undefined;
  }

  /** Implements `cluster.entities()`. With `host`, this node takes a share of the keys. */
  async open(
    Class: ActorClass,
    settings: Settings,
    router: Router,
    store: SharedStore,
    { host, moveTimeout }: Role,
  ): Promise<void> {
    const mapStore = this.#mapStore;
    const action = `open entities ${mapStore.label}`;
    if (this.opened || this.#closing !== undefined) {
      throw new Deno.errors.AlreadyExists(
        `Cannot open entities: the name ${mapStore.label} is open already`,
      );
    }
    this.#opened = store;
    this.#routes.className = Class.name;
    try {
      await store.open(action);
      this.#use(store);
      await mapStore.storage.attempt(action, () => mapStore.read());
      await checkSameStore(action, this.#parts, mapStore, store.databaseId);
      await this.#list(Class, router, store.storeId);
      if (this.#closing !== undefined) throw new Error(`Cannot ${action}: they have been closed`);
      if (!host) return;
      this.#hosting = new Hosting({
        parts: this.#parts,
        mapStore,
        store,
        gateway: this.#cell.key,
        Class,
        moveTimeout,
        onProgress: this.#routes.retry,
      });
      await this.#hosting.start(action, settings);
    } catch (error) {
      this.#hosting?.abort();
      this.#hosting = undefined;
      this.#opened = undefined;
      this.#use(this.#unopened);
      void store.close?.();
      this.#unlist();
      throw error;
    }
  }

  send(mail: Mail): void {
    const { name } = mail.method;
    if (name === "(keys)") this.#listKeys(mail);
    else if (name === "(peek)") this.#answer(mail, this.#peek(mail.args[0] as string));
    else if (name === "(find)") this.#answer(mail, this.#find(...mail.args as [string, Range]));
    else if (name === "(stats)") this.#answer(mail, this.#monitor.stats(PATIENCE));
    else if (name === "(close)") this.#answer(mail, this.close().then(() => this.#lostSaves));
    else if (name === "(closed)") this.#answer(mail, this.#ended.promise);
    else this.#routes.send(mail);
  }

  async window(): Promise<number> {
    const { connection, localNode: { bufferLimit } } = this.#parts;
    while (this.#routes.congestion > bufferLimit / 2 && !connection.closed) {
      await connection.pause(ROOM_INTERVAL);
    }
    return Math.max(1, Math.min(MAX_WINDOW, Math.floor(bufferLimit / BUFFER_PER_MESSAGE)));
  }

  check(now: number): void {
    this.#hosting?.check(now);
  }

  reconnected(): void {
    this.#mapStore.refresh();
    this.#hosting?.reconnected();
  }

  async handOver(): Promise<void> {
    await this.#hosting?.handOver();
  }

  close(): Promise<void> {
    return this.#closing ??= Promise.race([this.#finish(), this.#ended.promise]);
  }

  abort(): void {
    this.#closing ??= Promise.resolve();
    this.#hosting?.abort();
    this.#unlist();
    this.#routes.close();
    this.#mapStore.close();
    void this.#opened?.close?.();
    this.#ended.resolve();
    this.#parts.localNode.cells.stop(this.#cell, { kind: "stopped" });
  }

  #use(store: StoreReader): void {
    this.#store = store;
    this.#mapStore.storage = store.map;
  }

  #list(Class: ActorClass, router: Router, storeId: string): Promise<void> {
    const { thread } = this.#parts.localNode.cells;
    const { lineage } = new ActorType(Class, thread.catalog);
    this.#listed = true;
    monitorsOf(thread).set(this.#cell.key, this.#monitor);
    return announce(thread.peers, {
      add: { owner: this.#cell.key, storeId, lineage, router },
    });
  }

  #unlist(): void {
    const { thread } = this.#parts.localNode.cells;
    if (this.#listed) void announce(thread.peers, { remove: this.#cell.key });
    monitorsOf(thread).delete(this.#cell.key);
    this.#listed = false;
  }

  /** Reading the map also shows that the store answers. */
  async #isReady(): Promise<boolean> {
    const { connection, engine } = this.#parts;
    if (!connection.online || engine.signal.aborted || this.#closing !== undefined) return false;
    await this.#mapStore.read();
    return await this.#routes.reachAll();
  }

  async #finish(): Promise<void> {
    const { localNode: { cells: { thread: { clock, peers } }, failureTimeout } } = this.#parts;
    const settle = (): Promise<boolean> => clock.within(2 * failureTimeout, this.#routes.settle());
    if (this.#hosting !== undefined) this.#lostSaves = this.#hosting.lostSaves();
    await this.handOver();
    const settled = await settle();
    await this.#hosting?.close();
    // The last instances may have sent mail as they stopped.
    await Promise.allSettled(peers.all.map((thread) => peers.query(thread).ping()));
    if (settled) await settle();
    this.#mapStore.close();
    await this.#opened?.close?.();
    this.abort();
  }

  /**
   * `cluster.allow` applies to local calls too, or a call would work only while its key is here.
   */
  #deliver(partition: number, mail: Mail): void {
    const { cells, incidents } = this.#parts.localNode;
    const { caller, outbox, replies } = cells.thread;
    const { method, args, asker } = mail;
    const objection = this.#hosting!.objection(method.name);
    const host = this.#hosting!.coreOf(partition);
    try {
      if (objection !== undefined) throw new TypeError(`Cannot call an entity: ${objection}`);
      if (outbox.hasRoom(threadOf(host.key))) caller.passOn(host, method, args, asker);
      else cells.bounce(this.#cell.key, mail, "mailbox-full");
    } catch (error) {
      incidents.refused(1, (error as Error).message);
      if (asker.ticket > 0) replies.thrown(asker.sender, asker.ticket, error);
    }
  }

  #listKeys(mail: Mail): void {
    // A stream is a turn of its own, which cannot begin within this one.
    queueMicrotask(() => this.#parts.localNode.cells.stream(mail, this.#store.scan()));
  }

  #find(index: string, range: Range): Promise<Position[]> {
    return this.#store.find?.(index, range) ?? Promise.reject(lacksTables(FIND));
  }

  async #peek(key: string): Promise<Uint8Array | undefined> {
    return (await this.#store.peek(key)).state;
  }

  #answer({ method, asker: { sender, ticket } }: Mail, outcome: Promise<unknown>): void {
    const { replies } = this.#parts.localNode.cells.thread;
    outcome.then(
      (result) => replies.result(sender, ticket, method, result),
      (error) => replies.thrown(sender, ticket, error),
    );
  }
}
