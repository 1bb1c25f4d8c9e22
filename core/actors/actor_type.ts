import { familyOf } from "../records/class_name.ts";
import { type Method, methodNamed } from "../records/method.ts";
import { refuse } from "../util/checks.ts";
import { Actor, type ActorClass } from "./actor.ts";
import type { Catalog } from "./classes/catalog.ts";
import type { Strategy } from "./spawn_options.ts";

const HOOKS = ["onStart", "onStop", "onTerminated", "onTick"];
const STRATEGIES: readonly Strategy[] = ["one-for-one", "one-for-all", "rest-for-one"];

/** An actor's hooks and messages, as the runtime calls them. */
export type Instance = Record<string, (...args: unknown[]) => unknown>;

/** What a thread knows of one actor class. */
export class ActorType {
  readonly Class: new (...args: unknown[]) => object;
  readonly name: string;
  readonly reentrant: boolean;
  readonly strategy: Strategy;
  /** In milliseconds, or 0 for none. */
  readonly timeLimit: number;
  /** The keys of the class and all its bases. */
  readonly lineage: string[] = [];
  /** Added to a method's id, it makes the RUNNING counter. */
  readonly mark: number;

  constructor(Class: ActorClass, catalog: Catalog) {
    this.Class = Class as unknown as new (...args: unknown[]) => object;
    this.name = Class.name;
    this.reentrant = Class.reentrant === true;
    this.strategy = Class.strategy ?? "one-for-one";
    if (!STRATEGIES.includes(this.strategy)) {
      const wanted = STRATEGIES.map((name) => `"${name}"`).join(" or ");
      refuse(`spawn "${Class.name}"`, "its static strategy", this.strategy, wanted);
    }
    const { timeLimit = Infinity } = Class;
    if (typeof timeLimit !== "number" || !(timeLimit > 0)) {
      refuse(
        `spawn "${Class.name}"`,
        "its static timeLimit",
        timeLimit,
        "more than 0 milliseconds",
      );
    }
    this.timeLimit = timeLimit === Infinity ? 0 : timeLimit;
    for (let base = Class; base !== Function.prototype; base = Object.getPrototypeOf(base)) {
      const { key } = catalog.nameOf(base);
      // A thread that has not seen the class's module knows it by its family alone.
      this.lineage.push(...new Set([key, familyOf(key)]));
    }
    this.mark = methodNamed(Class.name).id * 0x10000;
  }
}

const { onStop, onTick } = Actor.prototype as unknown as Instance;

export function hasOnStop(instance: Instance): boolean {
  return instance.onStop !== onStop;
}

export function hasOnTick(instance: Instance): boolean {
  return instance.onTick !== onTick;
}

/** The function that handles a message, if the actor has one. */
export function handlerOf(instance: Instance, method: Method): Instance[string] | undefined {
  try {
    const handler = instance[method.name];
    return typeof handler === "function" ? handler : undefined;
  } catch {
    // The name is that of a getter.
    return undefined;
  }
}

/** Warnings for the methods of a class that differ from a hook only in case or underscores. */
export function misspeltHooks(Class: ActorClass): string[] {
  return Object.getOwnPropertyNames(Class.prototype).flatMap((name) => {
    const bare = name.replaceAll("_", "").toLowerCase();
    const hook = HOOKS.find((each) => each.toLowerCase() === bare);
    if (hook === undefined || Object.hasOwn(Class.prototype, hook)) return [];
    return `${Class.name}.${name} is a message and will not run as a hook. For that, name it ${hook}`;
  });
}
