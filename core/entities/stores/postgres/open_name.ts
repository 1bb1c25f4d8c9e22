import { setTimeout as sleep } from "node:timers/promises";
import { coreOf, encodeKey } from "../../keys.ts";
import type { Outcome, Read, Report } from "../port/protocol.ts";
import type { Due } from "../store.ts";
import { changesOf, type KeyWrite } from "./batch.ts";
import type { Calls, Command, Events, Notice, Placement, StoredMap } from "./control.ts";
import type { Database } from "./database.ts";
import { HEARTBEAT, NODE_HEARTBEAT, Ownership } from "./ownership.ts";
import { Reader } from "./reader.ts";
import { type Performers, servePort } from "./serve_port.ts";
import { Writer } from "./writer.ts";

/** Milliseconds between looks for messages that no notice has told of. */
const SWEEP_INTERVAL = 1000;
/** The most that a close waits for the server. */
const RELEASE_TIMEOUT = 1000;

type Opening = Extract<Command, { type: "connect" }>;

/** What a name needs of its thread. */
export interface Surroundings {
  readonly events: Events;
  /** Opens the store if need be, and throws if the name is open already. */
  reserve(): Promise<Database>;
  /** Wakes the keys of whatever names are open in this thread. */
  notify(notices: Notice[]): void;
}

/** One name in the store's thread. It serves the ports of that name's hosts. */
export class OpenName implements Calls {
  readonly #opening: Opening;
  readonly #around: Surroundings;
  readonly #closing = new AbortController();
  /** A process's id as a host. A node has one for each of its leases. */
  readonly #process = crypto.randomUUID();
  #database!: Database;
  #ownership!: Ownership;
  #reader!: Reader;
  #writer: Writer | undefined = undefined;

  constructor(opening: Opening, around: Surroundings) {
    this.#opening = opening;
    this.#around = around;
  }

  async open(standby: boolean): Promise<string> {
    const { name, cluster, ports } = this.#opening;
    const database = this.#database = await this.#around.reserve();
    this.#closing.signal.throwIfAborted();
    this.#ownership = new Ownership(database, name, cluster, this.#closing.signal);
    this.#reader = new Reader(database, name);
    if (cluster !== undefined) await this.#ownership.evictOthers(false);
    else {
      await this.#ownership.claim(this.#process, standby);
      this.#begin(this.#process);
    }
    const performers: Performers = {
      write: (writes) => this.#write(writes),
      read: (reads) => this.#read(reads),
      expire: (before) => this.#expire(before),
    };
    for (const port of ports) servePort(port, performers);
    return database.schema.storeId;
  }

  readMap(): Promise<StoredMap | undefined> {
    return this.#ownership.readMap();
  }

  writeMap(map: Uint8Array, replaces: number, hosts: Placement[]): Promise<number | undefined> {
    return this.#ownership.writeMap(map, replaces, hosts);
  }

  serveAs(host: string | undefined): Promise<void> {
    if (host === undefined) this.#writer = undefined;
    else this.#begin(host);
    return Promise.resolve();
  }

  async settle(): Promise<void> {
    await this.#writer?.settle();
  }

  wake(mail: Due[]): Promise<void> {
    const { ports, cores } = this.#opening;
    if (this.#writer === undefined) return Promise.resolve();
    for (const [core, own] of Map.groupBy(mail, ({ key }) => coreOf(key, cores))) {
      ports[core].postMessage([undefined, own] satisfies Report);
    }
    return Promise.resolve();
  }

  /** Never rejects. If the name cannot be given back, the next process waits for it to fall silent. */
  async close(): Promise<void> {
    this.#closing.abort();
    this.#writer = undefined;
    for (const port of this.#opening.ports) port.close();
    if (this.#opening.cluster !== undefined) return;
    const releasing = this.#ownership?.release(this.#process).catch(() => {});
    await Promise.race([releasing, sleep(RELEASE_TIMEOUT)]);
  }

  #begin(host: string): void {
    const { events } = this.#around;
    const alone = this.#opening.cluster === undefined;
    const writer = new Writer(this.#database, host, alone, (why) => events.lost(host, why.message));
    const repeat = async (interval: number, chore: () => Promise<unknown>): Promise<void> => {
      for (;;) {
        await sleep(interval);
        if (writer !== this.#writer || writer.lost || this.#closing.signal.aborted) return;
        // The pool reports an outage, and any other failure will also be that of a load or a commit.
        await chore().catch(() => {});
      }
    };
    this.#writer = writer;
    void repeat(alone ? HEARTBEAT : NODE_HEARTBEAT, async () => {
      if (writer.idle) await writer.write([]);
    });
    void repeat(
      SWEEP_INTERVAL,
      async () => this.wake(await this.#reader.sweep(host, Date.now() + SWEEP_INTERVAL)),
    );
  }

  async #write(writes: KeyWrite[]): Promise<Outcome[]> {
    if (this.#writer === undefined) throw new Error("this node has lost its key");
    const failures = await this.#writer.write(writes);
    const notices: Notice[] = [];
    for (const write of writes) {
      for (const change of failures.has(write) ? [] : changesOf(write)) {
        if (change.kind !== "enqueue") continue;
        notices.push({ name: change.name, key: change.key, time: change.message.due });
      }
    }
    if (notices.length > 0) {
      this.#around.notify(notices);
      if (this.#opening.cluster !== undefined) this.#around.events.enqueued(notices);
    }
    return writes.map((write) => failures.get(write));
  }

  async #read(reads: Read[]): Promise<Outcome[]> {
    await this.settle();
    return await this.#reader.read(reads);
  }

  async #expire(before: number): Promise<number | undefined> {
    const [{ oldest }] = await this.#database
      .call<{ oldest: string | null }>("expire", encodeKey(this.#opening.name), before);
    return oldest === null ? undefined : Number(oldest);
  }
}
