import { type Method, methodNamed } from "./method.ts";

/** How one thread names a class to another. */
export interface ClassName {
  /** Its name, `#`, and what tells it from other classes of that name. */
  readonly key: string;
  /** Where to find it, if it or one of its bases says. */
  readonly module: string | undefined;
  /** Stands for the export that is this very class, if the thread has found one. */
  readonly exportId?: string;
  /** Set if the thread must be asked which export that is: the thread, and its id for the class. */
  readonly origin?: readonly [thread: number, id: number];
  /** Set if the key is known to fit another class as well. */
  readonly shared?: boolean;
}

/** A class's name as one text, which a spawn sends as the id of its method. */
export function spawnMethodFor(name: ClassName): Method {
  return methodNamed(JSON.stringify(name));
}

/** The name that `spawnMethodFor` made a method of. */
export function nameSpawnedBy(method: Pick<Method, "name">): ClassName {
  return JSON.parse(method.name);
}

/** The class's own name, from its key. */
export function classNameOf(key: string): string {
  return key.slice(0, key.lastIndexOf("#"));
}

/** The part of a key that a class has in common with its twins, made from the same source. */
export function familyOf(key: string): string {
  return key.replace(/\.\w+$/, "");
}
