import type { ActorBase } from "../../actors/actor.ts";
import { checkDuration } from "../../util/checks.ts";
import type { Session } from "../commit/session.ts";
import type { Entities, Entity, EntityStorage } from "../entity.ts";
import { CollectionHandle } from "../features/collection.ts";
import { indexChange } from "../features/indexes.ts";
import { tablesOf } from "../features/limits.ts";
import { checkClassAndName } from "../options.ts";
import type { Collection } from "../types.ts";

interface StorageOwner {
  readonly key: string;
  /** By default, its own class and name. */
  lookup(session: Session, Class?: ActorBase, name?: string): Entities;
  passivate(session: Session, ms: number, notSooner?: boolean): void;
}

type Self = EntityStorage<unknown>["self"];

/** `this.entity` of one instance. It has the public members, and no others. */
export class Storage implements EntityStorage<unknown> {
  readonly #owner: StorageOwner;
  readonly #session: Session;
  #self: Self | undefined = undefined;

  constructor(owner: StorageOwner, session: Session) {
    this.#owner = owner;
    this.#session = session;
  }

  get key(): string {
    return this.#owner.key;
  }

  get self(): Self {
    return this.#self ??= this.#owner.lookup(this.#session).get(this.key) as Self;
  }

  get state(): unknown {
    return this.#session.state;
  }

  get alarm(): number | undefined {
    return this.#session.alarm;
  }

  save(state: unknown): Promise<void> {
    return this.#session.save(state);
  }

  delete(): Promise<void> {
    return this.#session.delete();
  }

  setAlarm(time: number | Date | undefined): Promise<void> {
    return this.#session.setAlarm(time);
  }

  sync(): Promise<void> {
    return this.#session.sync();
  }

  passivate(ms = 0): void {
    checkDuration("passivate an entity", "ms", ms);
    this.#owner.passivate(this.#session, ms);
  }

  keepAlive(ms: number): void {
    checkDuration("keep an entity alive", "ms", ms);
    this.#owner.passivate(this.#session, ms, true);
  }

  lookup<T extends Entity>(Class: ActorBase<T>, name: string): Entities<T> {
    checkClassAndName("look up entities", Class, name);
    return this.#owner.lookup(this.#session, Class, name) as Entities<T>;
  }

  collection<V>(name: string): Collection<V> {
    return new CollectionHandle(this.#session, name) as Collection<V>;
  }

  index(name: string, value: unknown): Promise<void> {
    return this.#session.changeTables(() => {
      tablesOf("index an entity", this.#session.store);
      return indexChange(this.key, name, value);
    });
  }
}
