import { type ClassName, classNameOf, familyOf } from "../../records/class_name.ts";
import { gather, type Peers } from "../../records/services.ts";
import { messageOf } from "../../util/checks.ts";
import { type ModuleExports, peek } from "../../util/modules.ts";
import type { ActorBase, ActorClass } from "../actor.ts";
import type { Catalog } from "./catalog.ts";
import {
  ancestry,
  classesIn,
  type ClassExport,
  exportIdOf,
  familyKey,
  membersOf,
  moduleOf,
  modulesWithTwins,
} from "./class_exports.ts";

/** Ends the key of a class that is not exported while a twin of it is. No instance has that key. */
const UNEXPORTED = "_";
/** Milliseconds to wait for a thread to see a module with twins. It may be blocked, or be in it. */
const TWINS_TIMEOUT = 2000;

/**
 * Finds classes among the exports of modules.
 *
 * A key is a class's family. If the modules have several of that family, it ends in the id of the
 * first export that is this class or extends it. A thread can work that out only for modules that
 * it has seen, so the first spawn from any other has the core ask it to look.
 */
export class ModuleCatalog implements Catalog {
  readonly #thread: number;
  readonly #listed: readonly string[];
  readonly #seen = new Map<string, ModuleExports>();
  #names = new WeakMap<ActorBase, ClassName>();
  /** The first class of each family that this thread has met, and the families with a second. */
  readonly #firsts = new Map<string, ActorBase>();
  readonly #twinned = new Set<string>();
  /** The classes that a core may ask about, by id. */
  readonly #inDoubt: ActorBase[] = [];
  /** What spawns that could not be answered at once have led to, by the text of their names. */
  readonly #found = new Map<string, ActorClass | Promise<ActorClass>>();
  readonly #announced = new Map<string, Promise<unknown>>();

  /** `listed` has the URLs of the engine's `modules`. */
  constructor(thread: number, listed: readonly string[]) {
    this.#thread = thread;
    this.#listed = listed;
  }

  /** Imports the listed modules. Gives those that a thread must see to name their classes. */
  async loadListed(): Promise<string[]> {
    for (const module of this.#listed) this.#see(module, await importActors(module));
    return modulesWithTwins(this.#seen);
  }

  /** Imports `modules`, unless that has to wait for the caller's own top-level `await`. */
  async loadBriefly(modules: string[]): Promise<void> {
    await briefly(Promise.allSettled(
      modules.filter((module) => !this.#seen.has(module))
        .map(async (module) => this.#see(module, await import(module))),
    ));
  }

  nameOf(Class: ActorBase): ClassName {
    let name = this.#names.get(Class);
    if (name === undefined) {
      for (const each of ancestry(Class)) this.#meet(each);
      this.#names.set(Class, name = this.#name(Class));
    }
    return name;
  }

  find(name: ClassName, peers: Peers): ActorClass | Promise<ActorClass> {
    if (name.module === undefined && name.origin === undefined) return this.#pick(name);
    const text = JSON.stringify(name);
    let found = this.#found.get(text);
    if (found === undefined) {
      this.#found.set(text, found = this.#load(name, peers));
      found.catch(() => this.#found.delete(text));
    }
    return found;
  }

  async survey(modules: string[], id?: number): Promise<ClassName | undefined> {
    const Class = id === undefined ? undefined : this.#inDoubt[id];
    await Promise.all(
      modules.filter((module) => !this.#seen.has(module))
        .map((module) => peek(module, (exports) => this.#see(module, exports))),
    );
    return Class && this.nameOf(Class);
  }

  #see(module: string, exports: ModuleExports): void {
    if (this.#seen.has(module)) return;
    this.#seen.set(module, exports);
    this.#names = new WeakMap();
  }

  #meet(Class: ActorBase): void {
    const family = familyKey(Class);
    const first = this.#firsts.get(family);
    if (first === undefined) this.#firsts.set(family, Class);
    else if (first !== Class) {
      this.#twinned.add(family);
      this.#names.delete(first);
    }
  }

  #exportsFor(module: string | undefined): ClassExport[] {
    return [...new Set([module ?? [], this.#listed].flat())]
      .flatMap((each) => classesIn(each, this.#seen.get(each) ?? {}));
  }

  #name(Class: ActorBase): ClassName {
    const family = familyKey(Class);
    const module = moduleOf(Class);
    const exported = this.#exportsFor(module);
    const members = membersOf(family, exported);
    const witness = members.get(Class);
    if (witness !== undefined) {
      const own = exported.find((each) => each.Class === Class);
      const key = members.size > 1 ? `${family}.${exportIdOf(witness)}` : family;
      return { key, module, exportId: own && exportIdOf(own) };
    }
    const key = members.size > 0 ? `${family}.${UNEXPORTED}` : family;
    const twinned = this.#twinned.has(family);
    const unseen = (each: string | undefined) => each !== undefined && !this.#seen.has(each);
    // Listed modules are for the cores, and the main thread loads one only if it has cause to.
    const inDoubt = unseen(module) || ((twinned || key !== family) && this.#listed.some(unseen));
    return {
      key,
      module,
      origin: inDoubt ? [this.#thread, this.#inDoubt.push(Class) - 1] : undefined,
      shared: twinned && key === family || undefined,
    };
  }

  async #load(name: ClassName, peers: Peers): Promise<ActorClass> {
    const { module, origin } = name;
    if (module !== undefined) this.#see(module, await importActors(module));
    if (origin !== undefined) {
      const [thread, id] = origin;
      const modules = this.#kinOf(name).map((each) => each.module);
      name = await peers.query(thread).survey([...new Set(modules)], id) ?? name;
    }
    const Class = this.#pick(name);
    // The keys of its bases depend on their own modules.
    const bases = ancestry(Class).flatMap((base) => moduleOf(base) ?? []);
    await this.survey(bases);
    await this.#announce(bases, peers);
    // It is by this name that the thread which asked will know it from now on.
    if (origin !== undefined) this.#found.set(JSON.stringify(name), Class);
    return Class;
  }

  /** Has every thread see the modules with twins, so that a broadcast from any is exact. */
  #announce(modules: string[], peers: Peers): Promise<unknown> {
    return Promise.all(modules.map((module) => {
      let told = this.#announced.get(module);
      if (told !== undefined) return told;
      const withTwins = modulesWithTwins(new Map([[module, this.#seen.get(module) ?? {}]]));
      const threads = withTwins.length > 0 ? peers.all : [];
      told = briefly(gather(peers, threads, (each) => each.survey(withTwins)));
      this.#announced.set(module, told);
      return told;
    }));
  }

  /** The exports that are of the family named. A subclass inherits `module`, and may be listed. */
  #kinOf({ key, module }: ClassName): ClassExport[] {
    return this.#exportsFor(module).filter(({ Class }) => familyKey(Class) === familyOf(key));
  }

  #pick(name: ClassName): ActorClass {
    const { key, module, exportId, shared } = name;
    const className = classNameOf(key);
    const refusal = (why: string): TypeError =>
      new TypeError(`Cannot spawn "${className}": ${why}`);
    const kin = this.#kinOf(name);
    const namesakes = this.#exportsFor(undefined).filter(({ Class }) => Class.name === className);
    const rivals = Map.groupBy(namesakes, ({ Class }) => familyKey(Class));
    if (className !== "" && rivals.size > 1 && !kin.some((each) => each.module === module)) {
      throw refusal(
        "the name is ambiguous, since different classes have it in " +
          `${[...new Set(namesakes.map((each) => each.module))].join(" and ")}. Rename one, or ` +
          "give each `static module = import.meta.url`",
      );
    }
    const exact = kin.find((each) => exportIdOf(each) === exportId);
    if (exact !== undefined) return exact.Class;
    const classes = new Set(kin.map(({ Class }) => Class));
    if (classes.size === 1 && key === familyOf(key) && !shared) return kin[0].Class;
    if (classes.size > 0) {
      throw refusal(
        `it is not known to be among the exports of ${kin[0].module}, where the same code has ` +
          `made ${kin.map((each) => `"${each.name}"`).join(" and ")}. A core cannot repeat the ` +
          "call that made it. Export it before it is spawned, or use one class and pass what " +
          "differs in `args`",
      );
    }
    const tried = [...new Set([module ?? [], this.#listed].flat())].join(" or ") || "any module";
    const other = rivals.size > 0 ? ` (the "${className}" there is a different class)` : "";
    throw refusal(
      `it is not exported by ${tried}${other}. Export the class, and either list its module in ` +
        "Engine.start({ modules }) or give it `static module = import.meta.url`",
    );
  }
}

function briefly(work: Promise<unknown>): Promise<unknown> {
  const { promise, resolve } = Promise.withResolvers<void>();
  const timer = setTimeout(resolve, TWINS_TIMEOUT);
  return Promise.race([work, promise]).finally(() => clearTimeout(timer));
}

/** Imports a module, and says what to do if that fails. */
async function importActors(module: string): Promise<ModuleExports> {
  try {
    return await import(module);
  } catch (cause) {
    throw new Error(`Cannot load ${module} in a core: ${messageOf(cause)}`, { cause });
  }
}
