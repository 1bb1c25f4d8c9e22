// How a host crashes in a simulation. Nothing here runs on a real core.

import type { ActorKey } from "../../records/address.ts";
import type { Pending } from "../../send/pending.ts";
import type { VirtualActor } from "../../thread/virtual_actor.ts";
import type { Crashable, Crashes } from "../../thread/platform.ts";
import type { Clock } from "../../util/clock.ts";
import type { Store, Tables } from "../stores/store.ts";
import type { Host } from "./host.ts";

/** The most milliseconds that a commit takes, if the seed chooses crashes. */
const COMMIT_TIME = 1;

/** A host, and those that follow it. Like a new process, each knows only what is in the store. */
export class CrashableHost implements Crashable {
  #host: Host;
  readonly #crashes: Crashes;
  readonly #key: ActorKey;
  readonly #makeHost: () => Host;
  #disk!: Disk;
  /** Set between a crash and the restart. */
  #remains: { readonly partitions: number[]; readonly actors: VirtualActor[] } | undefined =
    undefined;

  /** `key` is that of the host's actor. */
  constructor(
    crashes: Crashes,
    key: ActorKey,
    clock: Clock,
    store: Store,
    make: (store: Store) => Host,
  ) {
    this.#crashes = crashes;
    this.#key = key;
    this.#makeHost = () => make((this.#disk = new Disk(crashes, clock)).before(store));
    this.#host = this.#makeHost();
    crashes.hosts.add(this);
  }

  /** Code of a killed instance can be woken by a test's own promise, and must reach no entity. */
  swallowsMailOf(sender: ActorKey): boolean {
    return this.#remains !== undefined || this.#crashes.killed.has(sender);
  }

  crash(): Promise<unknown> {
    if (this.#host.actors.ending) return Promise.resolve();
    const writes = this.#disk.cutOff();
    this.#remains = this.#host.crash();
    for (const { key } of this.#remains.actors) this.#crashes.killed.add(key);
    this.#host = this.#makeHost();
    return writes;
  }

  hasLost({ target, extras }: Pending): boolean {
    // Only a call on an entity has an addressee. The host's own, such as a peek, go on.
    if (target === this.#key) return this.#remains !== undefined && extras?.addressee !== undefined;
    return this.#crashes.killed.has(target);
  }

  restart(): void {
    const { partitions = [], actors = [] } = this.#remains ?? {};
    this.#remains = undefined;
    for (const actor of actors) actor.bury();
    if (!this.#host.actors.ending) this.#host.acquire(partitions, []);
  }

  close(): void {
    this.#crashes.hosts.delete(this);
  }
}

/** One host's way to the store. Once that is cut off, a write does nothing and never settles. */
class Disk {
  readonly #crashes: Crashes;
  readonly #clock: Clock;
  readonly #writes = new Set<Promise<unknown>>();
  #nextSync: Promise<void> | undefined = undefined;
  #cut = false;

  constructor(crashes: Crashes, clock: Clock) {
    this.#crashes = crashes;
    this.#clock = clock;
  }

  before(store: Store): Store {
    const tables = store.tables!;
    const post: Tables["post"] = (key, changes) => this.#write(() => tables.post(key, changes));
    const commit: Store["commit"] = (changes) => this.#write(() => store.commit(changes));
    return withMembers(store, { commit, tables: withMembers(tables, { post }) });
  }

  /** Resolves when the writes that the store has begun are over. */
  cutOff(): Promise<unknown> {
    this.#cut = true;
    return Promise.allSettled(this.#writes);
  }

  async #write<T>(write: () => Promise<T>): Promise<T> {
    const { random } = this.#crashes;
    if (random !== undefined) {
      // Shared, so that writes keep their order.
      await (this.#nextSync ??= this.#clock.sleep(random() * COMMIT_TIME)
        .then(() => this.#nextSync = undefined));
    }
    if (this.#isCut()) return new Promise(() => {});
    const writing = write();
    this.#writes.add(writing);
    await writing.catch(() => {});
    this.#writes.delete(writing);
    return this.#isCut() ? new Promise(() => {}) : writing;
  }

  #isCut(): boolean {
    if (!this.#cut && this.#crashes.random !== undefined) this.#crashes.mayCrash();
    return this.#cut;
  }
}

/** `object`, with some members replaced. */
function withMembers<T extends object>(object: T, members: Partial<T>): T {
  return new Proxy(object, {
    get(_, name) {
      const member = Reflect.get(members, name) ?? Reflect.get(object, name);
      return typeof member === "function" ? member.bind(object) : member;
    },
  });
}
