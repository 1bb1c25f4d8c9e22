import type { ActorBase, ActorClass } from "../actors/actor.ts";
import type { Catalog } from "../actors/classes/catalog.ts";
import type { ClassName } from "../records/class_name.ts";

/** Knows classes by identity, which simulated cores can do because they share one heap. */
export class ClassRegistry implements Catalog {
  readonly #names = new Map<ActorBase, ClassName>();
  readonly #classes = new Map<string, ActorBase>();

  nameOf(Class: ActorBase): ClassName {
    let name = this.#names.get(Class);
    if (name === undefined) {
      // Numbered within the run, so that classes made afresh for each seed reuse the same keys.
      name = { key: `${Class.name}#${this.#names.size}`, module: undefined };
      this.#names.set(Class, name);
      this.#classes.set(name.key, Class);
    }
    return name;
  }

  find({ key }: ClassName): ActorClass {
    return this.#classes.get(key) as ActorClass;
  }
}
