import type { ActorBase } from "../../actors/actor.ts";
import { type Catalog, checkActorClass } from "../../actors/classes/catalog.ts";
import { classNameOf } from "../../records/class_name.ts";
import { isMessageName } from "../../send/stubs.ts";
import { refuse } from "../../util/checks.ts";
import { quote } from "./incidents.ts";

/** The methods that other nodes may call. A lineage has the keys of a class and its bases. */
export class AllowList {
  readonly #catalog: Catalog;
  readonly #methods = new Map<string, Set<string>>();

  constructor(catalog: Catalog) {
    this.#catalog = catalog;
  }

  add(Class: ActorBase, methods: readonly unknown[]): void {
    checkActorClass("allow methods", Class);
    const action = `allow methods of "${Class.name}"`;
    if (!Array.isArray(methods)) refuse(action, "the list", methods, "an array of names");
    for (const method of methods) {
      if (!isMessageName(method as string)) refuse(action, "one name", method, "that of a message");
    }
    const { key } = this.#catalog.nameOf(Class);
    this.#methods.set(key, new Set([...this.#methods.get(key) ?? [], ...methods]));
  }

  /** Says why a method may not be called, unless it may. */
  objection(lineage: string[], method: string): string | undefined {
    for (const key of lineage) if (this.#methods.get(key)?.has(method)) return undefined;
    return `${quote(method)} is not among the methods that its node lists for ` +
      `"${classNameOf(lineage[0])}" with cluster.allow`;
  }

  /** Throws for an actor that nobody could call. `action` follows "Cannot". */
  checkHasAny(action: string, lineage: string[]): void {
    if (lineage.some((key) => this.#methods.has(key))) return;
    const name = classNameOf(lineage[0]);
    throw new TypeError(
      `Cannot ${action}: no method of "${name}" is allowed. Call cluster.allow(${name}, [...]) first`,
    );
  }
}
