// What runs on each core of a node that has entities. It must not import the NATS client.

import { Actor, type ActorClass } from "../../actors/actor.ts";
import { RELAY } from "../../actors/interceptor.ts";
import "../../entities/handles.ts";
import { Host } from "../../entities/host/host.ts";
import { classNamed, internalsOf } from "../../entities/internals.ts";
import { type Settings, shareOf } from "../../entities/options.ts";
import { takeAllMail } from "../../entities/router.ts";
import type { StoredAlarm } from "../../entities/stores/store.ts";
import { type ActorKey, addressOf, generationOf } from "../../records/address.ts";
import type { ClassName } from "../../records/class_name.ts";
import type { StopReason } from "../../records/reports.ts";
import { ActorRef } from "../../send/actor_ref.ts";
import type { Ref } from "../../send/ref.ts";
import type { Thread } from "../../thread/thread.ts";
import { CoreStore, type StoreService } from "./jetstream/store.ts";

export const CORE_HOST_MODULE: string = import.meta.url;

/** Loading this module is all that it takes for a thread to know the classes of handles. */
export function extend(): void {}

/** Where a core finds the main thread's part. */
export interface Wiring {
  readonly store: ActorKey;
  readonly gateway: ActorKey;
  readonly maxStateBytes: number;
}

/** What the main thread asks of a core's host. Each comes behind the mail that it has passed on. */
export interface HostControl {
  "(open)"(settings: Settings, wiring: Wiring): void;
  "(acquire)"(partitions: number[], withheld: string[]): void;
  "(admit)"(keys: string[]): void;
  /** Alarms that its partitions may have. */
  "(expect)"(alarms: StoredAlarm[]): void;
  "(release)"(partitions: number[], grace: number): Promise<void>;
  "(lingering)"(): string[];
  "(lose)"(): Promise<void>;
  "(drain)"(): Promise<void>;
}

/** Takes the mail of the partitions that one core has for now. */
export class PartitionHost extends Actor {
  static module = import.meta.url;
  static reentrant = true;
  static [RELAY] = true;
  readonly #className: ClassName;
  #Class!: ActorClass;
  #running: { host: Host; store: CoreStore; gateway: ActorRef } | undefined = undefined;

  constructor(className: ClassName) {
    super();
    this.#className = className;
    const host = (): Host => this.#running!.host;
    const control: HostControl = {
      "(open)": (settings, wiring) => this.#open(settings, wiring),
      "(acquire)": (partitions, withheld) => host().acquire(partitions, withheld),
      "(admit)": (keys) => keys.forEach((key) => host().admit(key)),
      "(expect)": (alarms) => this.#expect(alarms),
      "(release)": (partitions, grace) => this.#release(partitions, grace),
      "(lingering)": () => host().lingering(),
      "(lose)": () => this.#lose(),
      "(drain)": () => host().drain(),
    };
    takeAllMail(this, (key, method, args) => host().receive(key, method, args), control);
  }

  protected override async onStart(): Promise<void> {
    this.#Class = await classNamed(this.ctx, this.#className);
  }

  protected override async onStop(): Promise<void> {
    await this.#running?.host.close();
    this.#running?.store.close();
  }

  #open(settings: Settings, wiring: Wiring): void {
    const { core, cores } = this.ctx;
    const { thread, cell } = internalsOf(this.ctx);
    const store = new CoreStore(
      serviceAt(thread, wiring.store),
      wiring.maxStateBytes,
      (time) => this.#running!.host.alarms.expect(time),
    );
    // Arguments that cannot be copied for each instance fail now, and not with every key.
    const args = thread.copyArguments(settings.args, cell, false);
    const maxActive = shareOf(settings.maxActive, core, cores);
    const host = new Host(this.ctx, { ...settings, Class: this.#Class, args, store, maxActive });
    this.#running = { host, store, gateway: refTo(thread, wiring.gateway) };
  }

  #expect(alarms: StoredAlarm[]): void {
    const { host, store } = this.#running!;
    for (const { key, time } of alarms) if (host.owns(key)) store.suggestAlarm(key, time);
  }

  async #release(partitions: number[], grace: number): Promise<void> {
    const { host, store, gateway } = this.#running!;
    const { caller, runQueue } = host.thread;
    await host.release(partitions, grace, (key, message) => {
      try {
        caller.forward(gateway, message.method, [...message.args, key], message);
      } catch {
        // It came by the instance's own Ref, with something that cannot leave the process.
        runQueue.bounce(host.cell.key, message, "stopped");
      }
    });
    store.keepAlarms((key) => host.owns(key));
  }

  async #lose(): Promise<void> {
    const { host, store } = this.#running!;
    await host.lose((_, message) =>
      host.thread.runQueue.bounce(host.cell.key, message, "unreachable")
    );
    store.keepAlarms(() => false);
  }
}

/** An engine stops its youngest actors first, so this one tells when the hosts' turn has come. */
export class ShutdownNotifier extends Actor {
  static module = import.meta.url;
  static [RELAY] = true;
  readonly #store: ActorKey;

  constructor(store: ActorKey) {
    super();
    this.#store = store;
  }

  protected override async onStop({ kind }: StopReason): Promise<void> {
    if (kind !== "shutdown") return;
    await serviceAt(internalsOf(this.ctx).thread, this.#store).ask.shut();
  }
}

/** Held by the thread, since a host's own asks end before the last writes of its children do. */
function refTo(thread: Thread, actor: ActorKey): ActorRef {
  return new ActorRef(thread.cells.root, addressOf(actor), generationOf(actor));
}

function serviceAt(thread: Thread, store: ActorKey): Ref<StoreService> {
  return refTo(thread, store) as Ref as Ref<StoreService>;
}
