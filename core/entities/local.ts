// The entities of one engine: a host on each core, with the partitions dealt out once and for all.

import { Actor, type ActorClass } from "../actors/actor.ts";
import { ActorType } from "../actors/actor_type.ts";
import { exportOwn } from "../actors/classes/class_exports.ts";
import { RELAY } from "../actors/interceptor.ts";
import { sendable } from "../codec/sendable.ts";
import type { EntityStats } from "../main/entity_stats.ts";
import type { ClassName } from "../records/class_name.ts";
import type { ActorRef } from "../send/actor_ref.ts";
import { AskError } from "../send/ask_error.ts";
import type { Ref } from "../send/ref.ts";
import { isInterruption } from "../util/interruption.ts";
import { announce } from "./directory.ts";
import { EntityHost, type HostControl } from "./host/host_actor.ts";
import { answerOnceStopped, classNamed, internalsOf } from "./internals.ts";
import { partitionOf, PARTITIONS } from "./keys.ts";
import { checkNoneLost, gatherLost } from "./lost_saves.ts";
import { addMonitor, removeMonitor, statsOf } from "./monitor.ts";
import type { Settings } from "./options.ts";
import { askAbout, PATIENTLY, type Router } from "./router.ts";
import type { Position } from "./stores/changes.ts";
import type { OpenStore, Range, StoreProvider } from "./stores/store.ts";

export class LocalRouter implements Router {
  constructor(
    readonly name: string,
    readonly className: string,
    readonly group: Ref<EntityGroup>,
    readonly hosts: Ref<HostControl>[],
    /** Whether each host has only its own keys. */
    readonly sharded: boolean,
    readonly storeId: string,
  ) {}

  hostOf(partition: number): Ref {
    return this.hosts[partition % this.hosts.length];
  }

  async *keys(): AsyncGenerator<string> {
    for (const host of this.sharded ? this.hosts : [this.hosts[0]]) {
      for await (const page of askAbout(this, host)["(keys)"]()) yield* page;
    }
  }

  async find(index: string, range: Range): Promise<Position[]> {
    if (!this.sharded) return await askAbout(this, this.hosts[0])["(find)"](index, range);
    const pages = await Promise.all(
      this.hosts.map((host) => askAbout(this, host)["(find)"](index, range)),
    );
    const all = pages.flat().sort();
    return (range.reverse ? all.reverse() : all).slice(0, range.limit);
  }

  peek(key: string): Promise<Uint8Array | undefined> {
    return askAbout(this, this.hosts[partitionOf(key) % this.hosts.length])["(peek)"](key);
  }

  stats(): Promise<EntityStats> {
    return statsOf(this.group as Ref as ActorRef);
  }

  async close(): Promise<void> {
    const hosts = this.hosts.map((host) => host.with(PATIENTLY).ask);
    const lost = gatherLost(hosts.map((host) => host["(closing)"]()));
    // From here, so that it comes behind this sender's mail.
    await Promise.allSettled(hosts.map((host) => host["(drain)"]()));
    await this.group.stop();
    checkNoneLost(this.name, await lost);
  }

  async closed(): Promise<void> {
    await this.group.with(PATIENTLY).ask.closed().catch(async (error) => {
      // It refuses mail as soon as it begins to stop, and has the name until it is gone.
      const isStopping = error instanceof AskError && error.reason === "stopped";
      if (isStopping && !isInterruption(error)) await Promise.allSettled([this.group.stop()]);
    });
  }
}
sendable(LocalRouter, { name: "troupe/LocalRouter" });

/** The parent of one name's hosts. */
export class EntityGroup extends Actor<EntityGroup> {
  static module = import.meta.url;
  static [RELAY] = true;
  readonly #className: ClassName;
  #Class!: ActorClass;
  #store: OpenStore | undefined = undefined;
  #hosts: Ref<HostControl>[] = [];

  constructor(className: ClassName) {
    super();
    this.#className = className;
  }

  protected override async onStart(): Promise<void> {
    this.#Class = await classNamed(this.ctx, this.#className);
  }

  async open(settings: Settings, provider: StoreProvider, standby: boolean): Promise<LocalRouter> {
    const { ctx } = this;
    const onLoss = (why: string): void => void this.#lose(settings.name, why);
    const opening = provider.open(ctx, settings.name, { standby, signal: ctx.signal, onLoss });
    // A wait for the name must not hold up a stop.
    const store = this.#store = await (standby ? ctx.later(opening) : opening);
    const spawns = Array.from(
      { length: ctx.cores },
      (_, core) => ctx.spawn(EntityHost, { core, args: [this.#className] }),
    );
    const hosts = this.#hosts = await Promise.all(spawns) as Ref[] as Ref<HostControl>[];
    // In turn, so that of two that open one name at once, the first on core 0 gets all the cores.
    for (const [core, host] of hosts.entries()) {
      await host.with(PATIENTLY).ask["(open)"](settings, store.connectorFor(core));
    }
    const { thread: { catalog, peers }, cell } = internalsOf(ctx);
    const { name, lineage } = new ActorType(this.#Class, catalog);
    const router = new LocalRouter(
      settings.name,
      name,
      ctx.self,
      hosts,
      store.sharded,
      store.storeId,
    );
    await announce(peers, { add: { owner: cell.key, storeId: store.storeId, lineage, router } });
    const all = Array.from({ length: PARTITIONS }, (_, partition) => partition);
    for (const [core, host] of hosts.entries()) {
      host.tell["(acquire)"](all.filter((partition) => partition % hosts.length === core), []);
    }
    await addMonitor(peers, cell.key, {
      name: settings.name,
      hosts: hosts.map((host) => (host as Ref as ActorRef).key),
      sharded: store.sharded,
    });
    return router;
  }

  /** Is answered as a stop is, so that waiting for it is no work that could hold up one. */
  closed(): void {
    answerOnceStopped(this.ctx);
  }

  protected override async onStop(): Promise<void> {
    const { thread: { peers }, cell } = internalsOf(this.ctx);
    await Promise.all([
      announce(peers, { remove: cell.key }),
      removeMonitor(peers, cell.key),
      this.#store?.close(),
    ]);
  }

  /** The instances may be behind the store by now, so they must not answer any more. */
  async #lose(name: string, why: string): Promise<void> {
    this.ctx.log.error(`The entities ${JSON.stringify(name)} are closed: ${why}`);
    await Promise.allSettled(this.#hosts.map((host) => host.with(PATIENTLY).ask["(lose)"]()));
    this.ctx.stop();
  }
}

exportOwn(import.meta.url, { EntityGroup });
