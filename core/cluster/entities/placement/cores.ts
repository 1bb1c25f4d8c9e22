import type { ActorClass } from "../../../actors/actor.ts";
import type { Cell } from "../../../actors/cell.ts";
import { EntityHost, type HostControl } from "../../../entities/host/host_actor.ts";
import { partitionOf } from "../../../entities/keys.ts";
import { gatherLost, type LostSaves } from "../../../entities/lost_saves.ts";
import type { Settings } from "../../../entities/options.ts";
import { PATIENTLY } from "../../../entities/router.ts";
import type { Due } from "../../../entities/stores/store.ts";
import type { ActorKey } from "../../../records/address.ts";
import type { ActorRef } from "../../../send/actor_ref.ts";
import type { Calls, Ref } from "../../../send/ref.ts";
import type { Cells } from "../../remote/cells.ts";
import { type ShutdownListener, ShutdownNotifier } from "../on_cores.ts";
import type { NodeParts } from "../parts.ts";
import { startService } from "../service.ts";
import type { LeaseDeadline } from "./lease_deadline.ts";
import {
  RESULT_CHECK_MODULE,
  type ResultCheckOptions,
  type ResultListener,
} from "./result_check.ts";
import type { AttachedStore } from "./shared_store.ts";

type CoreListener = ShutdownListener & ResultListener;

/** The hosts of one name on this node's cores, as the main thread sees them. */
export class Cores {
  readonly #cells: Cells;
  readonly #gateway: ActorKey;
  readonly #listener: Cell;
  readonly #hosts: Ref<HostControl>[] = [];
  /** Set once all hosts have started, and cleared by `stop`. */
  #notifier: Ref | undefined = undefined;
  /** Set once the engine is about to stop them. */
  #shutDown = false;

  constructor(cells: Cells, gateway: ActorKey, { shut, unsendable }: CoreListener) {
    const listener: CoreListener = {
      unsendable,
      shut: () => {
        const shutting = shut();
        this.#shutDown = true;
        return shutting;
      },
    };
    this.#cells = cells;
    this.#gateway = gateway;
    this.#listener = startService(cells, listener);
  }

  async start(
    { engine, localNode: { limit } }: NodeParts,
    Class: ActorClass,
    settings: Settings,
    store: Pick<AttachedStore, "connectorFor">,
  ): Promise<void> {
    const { catalog, peers } = this.#cells.thread;
    const className = catalog.nameOf(Class);
    const starts = await Promise.allSettled(
      Array.from({ length: engine.cores }, async (_, core) => {
        const host = await engine.spawn(EntityHost, { core, args: [className] });
        this.#hosts[core] = host as Ref as Ref<HostControl>;
        await this.#hosts[core].with(PATIENTLY).ask["(open)"](settings, store.connectorFor(core));
        const check = { host: (host as Ref as ActorRef).key, listener: this.#listener.key, limit };
        await peers.query(core).extend(RESULT_CHECK_MODULE, check satisfies ResultCheckOptions);
      }),
    );
    for (const start of starts) if (start.status === "rejected") throw start.reason;
    this.#notifier = await engine.spawn(ShutdownNotifier, { core: 0, args: [this.#listener.key] });
  }

  get keys(): ActorKey[] {
    return this.#hosts.flatMap((host) => (host as Ref as ActorRef).key);
  }

  hostOf(partition: number): ActorRef {
    return this.#hosts[partition % this.#hosts.length] as Ref as ActorRef;
  }

  /** The partitions, in one list for each core that has any. */
  byCore(partitions: number[]): number[][] {
    return [...Map.groupBy(partitions, (partition) => this.hostOf(partition)).values()];
  }

  watchLease(deadline: LeaseDeadline): void {
    if (!this.#over) this.#hosts.forEach((host) => host.tell["(lease)"](deadline));
  }

  acquire(partitions: number[], withheld: string[]): void {
    const keys = this.#split(withheld, partitionOf);
    for (const [host, own] of this.#split(partitions, Number)) {
      host.tell["(acquire)"](own, keys.get(host) ?? []);
    }
  }

  admit(keys: string[]): void {
    for (const [host, own] of this.#split(keys, partitionOf)) host.tell["(admit)"](own);
  }

  expect(alarms: Due[]): void {
    const shares = this.#split(alarms, ({ key }) => partitionOf(key));
    for (const [host, own] of shares) host.tell["(expect)"](own);
  }

  release(partitions: number[], grace: number): void {
    for (const [host, own] of this.#split(partitions, Number)) {
      host.tell["(release)"](own, grace, this.#gateway);
    }
  }

  /**
   * The released keys that still have instances on the core of `partition`. Gives `undefined` once
   * the hosts are stopping.
   */
  async lingering(partition: number): Promise<string[] | undefined> {
    const host = this.#running.at(partition % this.#hosts.length);
    return await host?.ask["(lingering)"]().catch(() => undefined);
  }

  async lose(): Promise<void> {
    await Promise.allSettled(this.#running.map((host) => host.ask["(lose)"]()));
  }

  async drain(): Promise<void> {
    await Promise.allSettled(this.#running.map((host) => host.ask["(drain)"]()));
  }

  /** Resolves as the hosts end. */
  lostSaves(): Promise<LostSaves[]> {
    return gatherLost(this.#running.map((host) => host.ask["(closing)"]()));
  }

  async stop(): Promise<void> {
    const actors = [...this.#hosts, this.#notifier];
    this.#notifier = undefined;
    await Promise.allSettled(actors.map((actor) => actor?.with(PATIENTLY).stop()));
    this.#cells.stop(this.#listener, { kind: "stopped" });
  }

  /** Mail for a host that has stopped would be a dead letter. */
  get #over(): boolean {
    return this.#notifier === undefined || this.#shutDown;
  }

  get #running(): Calls<HostControl>[] {
    return this.#over ? [] : this.#hosts.map((host) => host.with(PATIENTLY));
  }

  #split<T>(items: T[], partitionIn: (item: T) => number): Map<Ref<HostControl>, T[]> {
    if (this.#over) return new Map();
    return Map.groupBy(items, (item) => this.#hosts[partitionIn(item) % this.#hosts.length]);
  }
}
