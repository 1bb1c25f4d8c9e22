import { sendable } from "../../codec/sendable.ts";
import type { EntityStats } from "../../main/entity_stats.ts";
import { classNameOf } from "../../records/class_name.ts";
import type { ActorRef } from "../../send/actor_ref.ts";
import type { Ref } from "../../send/ref.ts";
import type { VirtualActor } from "../../thread/virtual_actor.ts";
import type { Destination } from "../envelope.ts";
import { askAbout, type Enqueuer, PATIENTLY, type Router } from "../router.ts";
import type { Position } from "../stores/changes.ts";
import type { Range } from "../stores/store.ts";
import type { Lookup } from "./lookup.ts";

/** What a host answers for the names that its entities have looked up. */
export interface Resolver {
  /** Waits for the name to open. */
  "(resolve)"(destination: Destination): Promise<Router>;
}

/** Sends all mail by way of the host of the entity that has looked a name up. */
class DetourRouter implements Router {
  readonly #host: Ref<Resolver>;
  readonly #destination: Destination;

  static {
    sendable(this, {
      name: "troupe/DetourRouter",
      encode: (router) => [router.#host, router.#destination] as const,
      decode: ([host, destination]) => new DetourRouter(host, destination),
    });
  }

  constructor(host: Ref<Resolver>, destination: Destination) {
    this.#host = host;
    this.#destination = destination;
  }

  get name(): string {
    return this.#destination.name;
  }

  get className(): string {
    return classNameOf(this.#destination.classKey);
  }

  get destination(): Destination | undefined {
    return this.#destination;
  }

  hostOf(_partition: number): Ref {
    return this.#host;
  }

  async *keys(): AsyncGenerator<string> {
    yield* (await this.#resolve()).keys();
  }

  async find(index: string, range: Range): Promise<Position[]> {
    return await (await this.#resolve()).find(index, range);
  }

  async peek(key: string): Promise<Uint8Array | undefined> {
    return await (await this.#resolve()).peek(key);
  }

  async stats(): Promise<EntityStats> {
    return await (await this.#resolve()).stats();
  }

  async close(): Promise<void> {
    await (await this.#resolve()).close();
  }

  async closed(): Promise<void> {
    const resolving = this.#host.with(PATIENTLY).ask["(resolve)"](this.#destination);
    await resolving.then((router) => router.closed(), () => {});
  }

  #resolve(): Promise<Router> {
    // It fails to come only while the name is not open.
    return askAbout(this, this.#host, undefined, ", which are not open")["(resolve)"](
      this.#destination,
    );
  }
}

/** The router of `entity.lookup`. It takes the detour only for as long as it must. */
export class LookupRouter extends DetourRouter {
  readonly #lookup: Lookup;
  readonly #holder: VirtualActor;

  /** `holder` is the sender of the calls. */
  constructor(lookup: Lookup, holder: VirtualActor, readonly enqueuer: Enqueuer) {
    super(holder.parent as Ref as Ref<Resolver>, lookup.destination);
    this.#lookup = lookup;
    this.#holder = holder;
  }

  override get destination(): Destination | undefined {
    return this.#lookup.direct === undefined ? this.#lookup.destination : undefined;
  }

  get problem(): string | undefined {
    return this.#lookup.problem;
  }

  get open(): boolean {
    return this.#lookup.open;
  }

  get substitute(): Router {
    const host = this.#holder.parent as Ref as Ref<Resolver>;
    return this.#lookup.direct ?? new DetourRouter(host, this.#lookup.destination);
  }

  override hostOf(partition: number): Ref {
    const { direct } = this.#lookup;
    if (direct !== undefined) return this.#holder.hold(direct.hostOf(partition) as ActorRef);
    this.#lookup.noteDetour();
    return super.hostOf(partition);
  }
}
