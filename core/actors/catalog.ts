import { type ClassName, classNameOf } from "../records/class_name.ts";
import { messageOf, refuse } from "../util/checks.ts";
import { Actor, type ActorBase, type ActorClass } from "./actor.ts";

/** Names actor classes, and finds them by those names. */
export interface Catalog {
  nameOf(Class: ActorBase): ClassName;
  /** Throws or rejects with an error that says what to do. */
  find(name: ClassName): ActorClass | Promise<ActorClass>;
}

/** Checks a user's argument. `action` follows "Cannot". */
export function checkActorClass(action: string, Class: unknown): void {
  if (Class === Actor || isActorClass(Class)) return;
  refuse(action, "the class", Class, "one that extends Actor");
}

/** Imports a module, and says what to do if that fails. */
export async function importActors(module: string): Promise<Record<string, unknown>> {
  try {
    return await import(module);
  } catch (cause) {
    throw new Error(`Cannot load ${module} in a core: ${messageOf(cause)}`, { cause });
  }
}

/**
 * Finds classes among the exports of modules.
 *
 * A key is a class's name and a hash of its source, which is the same in every thread. So a class
 * that is not exported is never mistaken for an exported one that shares its name.
 */
export class ModuleCatalog implements Catalog {
  readonly #names = new WeakMap<ActorBase, ClassName>();
  readonly #listed: Map<string, Record<string, unknown>>;

  /** `listed` has the exports of the engine's `modules`, by URL. */
  constructor(listed: Map<string, Record<string, unknown>>) {
    this.#listed = listed;
  }

  nameOf(Class: ActorBase): ClassName {
    let name = this.#names.get(Class);
    if (name === undefined) {
      const module = (Class as ActorClass).module?.toString();
      const base = Class === Actor ? "" : this.nameOf(Object.getPrototypeOf(Class)).key;
      const source = `${base} ${module} ${Function.prototype.toString.call(Class)}`;
      this.#names.set(Class, name = { key: `${Class.name}#${hash(source)}`, module });
    }
    return name;
  }

  find(name: ClassName): ActorClass | Promise<ActorClass> {
    const className = classNameOf(name.key);
    const { module } = name;
    if (module === undefined) return this.#findListed(name.key, className);
    return importActors(module).then((exports) =>
      // A subclass inherits `module` from its base, and is itself exported elsewhere.
      classesNamed(exports, className).find((Class) => this.nameOf(Class).key === name.key) ??
        this.#findListed(name.key, className, module)
    );
  }

  #findListed(key: string, className: string, alsoTried?: string): ActorClass {
    const found = new Map<ActorClass, string>();
    for (const [module, exports] of this.#listed) {
      for (const Class of classesNamed(exports, className)) found.set(Class, module);
    }
    if (found.size > 1) {
      throw new TypeError(
        `Cannot spawn "${className}": the name is ambiguous, since different classes have it in ` +
          `${[...found.values()].join(" and ")}. Rename one, or give each ` +
          "`static module = import.meta.url`",
      );
    }
    const [Class] = found.keys();
    if (Class !== undefined && this.nameOf(Class).key === key) return Class;
    const tried = new Set([alsoTried ?? [], ...this.#listed.keys()].flat());
    const namesake = Class === undefined ? "" : ` (the "${className}" there is a different class)`;
    throw new TypeError(
      `Cannot spawn "${className}": it is not exported by ${
        [...tried].join(" or ") || "any module"
      }` +
        `${namesake}. Export the class, and either list its module in Engine.start({ modules }) ` +
        "or give it `static module = import.meta.url`",
    );
  }
}

function isActorClass(value: unknown): value is ActorClass {
  return typeof value === "function" && value.prototype instanceof Actor;
}

function classesNamed(exports: Record<string, unknown>, name: string): ActorClass[] {
  return Object.values(exports).filter(isActorClass).filter((Class) => Class.name === name);
}

/** 32-bit FNV-1a. */
function hash(text: string): string {
  let state = 0x811c9dc5;
  for (let index = 0; index < text.length; index++) {
    state = Math.imul(state ^ text.charCodeAt(index), 0x01000193);
  }
  return (state >>> 0).toString(36);
}
