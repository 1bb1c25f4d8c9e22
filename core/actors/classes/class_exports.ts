// Every thread makes its own copy of a class, so only two things about it are the same in all: its
// source, and where it is exported. The source gives its family. Twins, the classes that one
// function makes, are of one family and differ only in the second.

import type { ModuleExports } from "../../util/modules.ts";
import { Actor, type ActorBase, type ActorClass } from "../actor.ts";
import { isActorClass } from "./catalog.ts";

/** An actor class as a module exports it. */
export interface ClassExport {
  readonly module: string;
  readonly name: string;
  readonly Class: ActorClass;
}

const families = new WeakMap<ActorBase, string>();
const ownExports = new Map<string, ModuleExports>();

/** Names the runtime's own classes in `module`, since a bundle exports only the user's. */
export function exportOwn(module: string, classes: ModuleExports): void {
  ownExports.set(module, { ...ownExports.get(module), ...classes });
}

/** The class's name, and a hash of its source and that of its bases. */
export function familyKey(Class: ActorBase): string {
  let key = families.get(Class);
  if (key === undefined) {
    const base = Class === Actor ? "" : familyKey(Object.getPrototypeOf(Class));
    key = `${Class.name}#${hash(`${base} ${moduleOf(Class)} ${sourceOf(Class)}`)}`;
    families.set(Class, key);
  }
  return key;
}

/** Where the class, or one of its bases, says that it is exported. */
export function moduleOf(Class: ActorBase): string | undefined {
  return (Class as ActorClass).module?.toString();
}

/** The class and its bases, short of `Actor`. */
export function ancestry(Class: ActorBase): ActorBase[] {
  return isActorClass(Class) ? [Class, ...ancestry(Object.getPrototypeOf(Class))] : [];
}

export function classesIn(module: string, exports: ModuleExports): ClassExport[] {
  return [exports, ownExports.get(module) ?? {}].flatMap(entriesOf).flatMap(([name, Class]) =>
    isActorClass(Class) ? [{ module, name, Class }] : []
  );
}

/** Short, since a spawn is slower if the name of its class is long. */
export function exportIdOf({ module, name }: ClassExport): string {
  return hash(`${module} ${name}`);
}

/** The members of a family among `exported` and their bases, each with the first that has it. */
export function membersOf(family: string, exported: ClassExport[]): Map<ActorBase, ClassExport> {
  const members = new Map<ActorBase, ClassExport>();
  for (const each of exported) {
    const member = ancestry(each.Class).find((Class) => familyKey(Class) === family);
    if (member !== undefined && !members.has(member)) members.set(member, each);
  }
  return members;
}

/** Those of `modules` that show signs of classes made by a function, so that twins may exist. */
export function modulesWithTwins(modules: Map<string, ModuleExports>): string[] {
  const exported = [...modules].flatMap(([module, exports]) => classesIn(module, exports));
  const byFamily = Map.groupBy(
    new Set(exported.flatMap(({ Class }) => ancestry(Class))),
    familyKey,
  );
  const factories = [...modules.values()].flatMap(entriesOf).flatMap(([, value]) =>
    typeof value === "function" && !isActorClass(value) ? [sourceOf(value)] : []
  );
  const mayHaveTwin = (Class: ActorBase): boolean =>
    byFamily.get(familyKey(Class))!.length > 1 ||
    factories.some((source) => source.includes(sourceOf(Class)));
  const doubtful = exported.filter(({ name, Class }) =>
    (name !== Class.name && name !== "default") || ancestry(Class).some(mayHaveTwin)
  );
  return [...new Set(doubtful.map(({ module }) => module))];
}

function entriesOf(exports: ModuleExports): [string, unknown][] {
  return Reflect.ownKeys(exports).flatMap((name): [string, unknown][] => {
    try {
      return typeof name === "string" ? [[name, exports[name]]] : [];
    } catch {
      // The module has not run that far.
      return [];
    }
  });
}

function sourceOf(code: object): string {
  return Function.prototype.toString.call(code);
}

/** 32-bit FNV-1a. */
function hash(text: string): string {
  let state = 0x811c9dc5;
  for (let index = 0; index < text.length; index++) {
    state = Math.imul(state ^ text.charCodeAt(index), 0x01000193);
  }
  return (state >>> 0).toString(36);
}
