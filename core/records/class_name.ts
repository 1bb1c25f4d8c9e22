import { type Method, methodNamed } from "./method.ts";

/** How one thread names a class to another. */
export interface ClassName {
  readonly key: string;
  /** Where to find it, if it or one of its bases says. */
  readonly module: string | undefined;
}

const spawnMethods = new WeakMap<ClassName, Method>();

/** A class's name as one text, which a spawn sends as the id of its method. */
export function spawnMethodFor(name: ClassName): Method {
  let method = spawnMethods.get(name);
  if (method === undefined) spawnMethods.set(name, method = methodNamed(JSON.stringify(name)));
  return method;
}

/** The name that `spawnMethodFor` made a method of. */
export function nameSpawnedBy(method: Pick<Method, "name">): ClassName {
  return JSON.parse(method.name);
}

/** The class's own name, from its key. */
export function classNameOf(key: string): string {
  return key.slice(0, key.lastIndexOf("#"));
}
