// The entities of one engine: a host on each core, with the partitions dealt out once and for all.

import { Actor, type ActorClass } from "../actors/actor.ts";
import { exportOwn } from "../actors/classes/class_exports.ts";
import { RELAY } from "../actors/interceptor.ts";
import { sendable } from "../codec/sendable.ts";
import { transfer } from "../codec/transfer.ts";
import type { ClassName } from "../records/class_name.ts";
import type { Ref } from "../send/ref.ts";
import type { Thread } from "../thread/thread.ts";
import { Host } from "./host/host.ts";
import { classNamed, internalsOf } from "./internals.ts";
import { PARTITIONS } from "./keys.ts";
import { MemoryStore } from "./stores/memory/store.ts";
import { type Settings, shareOf } from "./options.ts";
import { PATIENTLY, type Router, takeAllMail } from "./router.ts";
import { type Claim, claim } from "./stores/sqlite/claims.ts";
import { SqliteStore } from "./stores/sqlite/store.ts";

/** A host's own messages. */
interface HostControl {
  /** `port` leads to the SQLite store, if there is one. */
  "(open)"(settings: Settings, port: MessagePort | undefined): void;
  "(keys)"(): AsyncIterable<string[]>;
  "(drain)"(): Promise<void>;
}

/** The memory stores of each core, by name. Simulated cores share this module. */
const memories = new WeakMap<Thread, Map<string, MemoryStore>>();
const memoriesInUse = new WeakSet<MemoryStore>();

export class LocalRouter implements Router {
  constructor(
    readonly name: string,
    readonly className: string,
    readonly group: Ref<EntityGroup>,
    readonly hosts: Ref<HostControl>[],
  ) {}

  hostOf(partition: number): Ref {
    return this.hosts[partition % this.hosts.length];
  }

  async *keys(): AsyncGenerator<string> {
    for (const host of this.hosts) for await (const page of host.ask["(keys)"]()) yield* page;
  }

  async close(): Promise<void> {
    // From here, so that it comes behind this sender's mail.
    await Promise.allSettled(this.hosts.map((host) => host.with(PATIENTLY).ask["(drain)"]()));
    await this.group.stop();
  }

  async closed(): Promise<void> {
    await Promise.allSettled([this.group.with(PATIENTLY).ask.closed()]);
  }
}
sendable(LocalRouter, { name: "troupe/LocalRouter" });

/** The parent of one name's hosts. */
export class EntityGroup extends Actor {
  static module = import.meta.url;
  static [RELAY] = true;
  readonly #className: ClassName;
  #claim: Claim | undefined = undefined;

  constructor(className: ClassName) {
    super();
    this.#className = className;
  }

  protected override async onStart(): Promise<void> {
    await classNamed(this.ctx, this.#className);
  }

  async open(settings: Settings, path: string | undefined): Promise<Ref<HostControl>[]> {
    const { ctx } = this;
    const { thread, cell } = internalsOf(ctx);
    if (path !== undefined) this.#claim = await claim(thread, cell.key, path, settings.name);
    const spawns = Array.from(
      { length: ctx.cores },
      (_, core) => ctx.spawn(EntityHost, { core, args: [this.#className] }),
    );
    const hosts = await Promise.all(spawns) as Ref[] as Ref<HostControl>[];
    // In turn, so that of two that open one name at once, the first on core 0 gets all the cores.
    for (const [core, host] of hosts.entries()) {
      const port = this.#claim?.ports[core];
      await host.with(PATIENTLY).ask["(open)"](settings, port && transfer(port));
    }
    return hosts;
  }

  /** Is answered as a stop is, so that waiting for it is no work that could hold up one. */
  closed(): void {
    const { thread: { turns }, cell } = internalsOf(this.ctx);
    (cell.ensureExtras().stopRequests ??= []).push(turns.askerOf(cell)!);
    turns.handOver(cell);
  }

  protected override onStop(): Promise<void> | undefined {
    return this.#claim?.release();
  }
}

/** Takes the mail of one core's keys. */
export class EntityHost extends Actor {
  static module = import.meta.url;
  static reentrant = true;
  static [RELAY] = true;
  readonly #className: ClassName;
  #Class!: ActorClass;
  #store: MemoryStore | SqliteStore | undefined = undefined;
  #host: Host | undefined = undefined;

  constructor(className: ClassName) {
    super();
    this.#className = className;
    const control: HostControl = {
      "(open)": (settings, port) => this.#open(settings, port),
      "(keys)": () => this.#keys(),
      "(drain)": () => this.#host!.drain(),
    };
    takeAllMail(this, (key, method, args) => this.#host!.receive(key, method, args), control);
  }

  protected override async onStart(): Promise<void> {
    this.#Class = await classNamed(this.ctx, this.#className);
  }

  protected override async onStop(): Promise<void> {
    await this.#host?.close();
    if (this.#store instanceof SqliteStore) this.#store.close();
    else memoriesInUse.delete(this.#store!);
  }

  #open(settings: Settings, port: MessagePort | undefined): void {
    const { core, cores } = this.ctx;
    const { thread, cell } = internalsOf(this.ctx);
    const store = this.#store = port ? new SqliteStore(port) : takeMemory(thread, settings.name);
    // Arguments that cannot be copied for each instance fail now, and not with every key.
    const args = thread.copyArguments(settings.args, cell, false);
    const maxActive = shareOf(settings.maxActive, core, cores);
    this.#host = new Host(this.ctx, { ...settings, Class: this.#Class, args, store, maxActive });
    const all = Array.from({ length: PARTITIONS }, (_, partition) => partition);
    this.#host.acquire(all.filter((partition) => partition % cores === core));
  }

  async *#keys(): AsyncGenerator<string[]> {
    // A database has the keys of every core.
    if (this.#store instanceof MemoryStore || this.ctx.core === 0) yield* this.#store!.keys();
  }
}

exportOwn(import.meta.url, { EntityGroup, EntityHost });

function takeMemory(thread: Thread, name: string): MemoryStore {
  const stores = memories.get(thread) ?? new Map<string, MemoryStore>();
  const store = stores.get(name) ?? new MemoryStore();
  memories.set(thread, stores.set(name, store));
  if (memoriesInUse.has(store)) {
    throw new Deno.errors.AlreadyExists(
      `Cannot open entities: the name ${JSON.stringify(name)} is open already`,
    );
  }
  memoriesInUse.add(store);
  return store;
}
