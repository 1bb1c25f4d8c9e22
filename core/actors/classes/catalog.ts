import type { ClassName } from "../../records/class_name.ts";
import type { Peers } from "../../records/services.ts";
import { refuse } from "../../util/checks.ts";
import { Actor, type ActorBase, type ActorClass } from "../actor.ts";

/** Names actor classes, and finds them by those names. */
export interface Catalog {
  nameOf(Class: ActorBase): ClassName;
  /** Throws or rejects with an error that says what to do. */
  find(name: ClassName, peers: Peers): ActorClass | Promise<ActorClass>;
  /** Serves `ThreadServices.survey`, if its threads ask each other. */
  survey?(modules: string[], id?: number): Promise<ClassName | undefined>;
}

export function isActorClass(value: unknown): value is ActorClass {
  return typeof value === "function" && value.prototype instanceof Actor;
}

/** Checks a user's argument. `action` follows "Cannot". */
export function checkActorClass(action: string, Class: unknown): void {
  if (Class === Actor || isActorClass(Class)) return;
  refuse(action, "the class", Class, "one that extends Actor");
}

/** The key that the instances of `Class` answer to. Throws if others would too. */
export function broadcastKeyOf(catalog: Catalog, Class: ActorBase): string {
  const { key, shared } = catalog.nameOf(Class);
  if (!shared) return key;
  throw new TypeError(
    `Cannot broadcast to "${Class.name}": the code that made it has made another class, and a ` +
      "core cannot tell them apart. Export it from a module in Engine.start({ modules })",
  );
}
