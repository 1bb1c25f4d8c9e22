// The classes whose instances arrive as instances. Each thread has its own list, and knows a class
// by name, so nothing that comes in can make one that is not on it.

import { messageOf } from "../util/checks.ts";
import { platformClasses } from "./platform_classes.ts";

/** How the instances of one class are sent: by `encode` and `decode`, or else as their own fields. */
export interface SendableClass {
  readonly name: string;
  readonly Class: { readonly prototype: object };
  encode?(instance: object): unknown;
  decode?(data: unknown): object;
}

/** Continues a sentence about an instance that is among its own encoded data. */
export const HOLDS_ITSELF =
  "is encoded as data that holds it, from which it could never be decoded";

const byPrototype = new Map<object, SendableClass>();
const byName = new Map<string, SendableClass>();
/** Those that say for themselves what their instances are, as zod's errors do. */
const withOwnTest: SendableClass[] = [];
let hasPlatformClasses = false;

export function addClass(entry: SendableClass): void {
  const { Class, name } = entry;
  byPrototype.set(Class.prototype, entry);
  byName.set(name, entry);
  if (Object.hasOwn(Class, Symbol.hasInstance)) withOwnTest.push(entry);
}

export function classWith(prototype: object): SendableClass | undefined {
  return byPrototype.get(prototype);
}

export function classNamed(name: string): SendableClass | undefined {
  return byName.get(name) ?? (addPlatformClasses() ? byName.get(name) : undefined);
}

/** The class of an object that is no error, and none of the language's own. */
export function classOf(value: object, prototype: object): SendableClass | undefined {
  if (value instanceof Unrevived) return Unrevived.classOf(value);
  addPlatformClasses();
  return byPrototype.get(prototype) ?? claimantOf(value);
}

/** The nearest listed class of an error. */
export function classOfError(error: Error): SendableClass | undefined {
  for (let at = Object.getPrototypeOf(error); at !== null; at = Object.getPrototypeOf(at)) {
    if (byPrototype.has(at)) return byPrototype.get(at);
  }
  return claimantOf(error);
}

/** Makes an instance for its fields to be defined on, or an `Unrevived`. */
export function blankInstance(name: string): object {
  const entry = classNamed(name);
  if (entry !== undefined && entry.decode === undefined) {
    return Object.create(entry.Class.prototype);
  }
  return new Unrevived(name, whyNot(entry));
}

/** Makes an instance from what `encode` gave, or an `Unrevived`. */
export function decodeInstance(name: string, data: unknown): object {
  const entry = classNamed(name);
  if (entry?.decode === undefined) return new Unrevived(name, whyNot(entry), { data });
  try {
    return entry.decode(data);
  } catch (error) {
    return new Unrevived(name, `whose decode threw: ${messageOf(error)}`, { data });
  }
}

/**
 * An instance that this thread cannot make. No handler gets one. It is sent on as it came, so a
 * thread that only passes it on, or has yet to load its class, loses nothing.
 */
export class Unrevived {
  readonly #entry: SendableClass;
  readonly #why: string;

  constructor(name: string, why: string, encoded?: { readonly data: unknown }) {
    this.#entry = { name, Class: Unrevived, encode: encoded && (() => encoded.data) };
    this.#why = why;
  }

  /** With nothing to inherit, it would match the compiled shape of a plain object with its keys. */
  get [Symbol.toStringTag](): string {
    return this.#entry.name;
  }

  // Static, since its own fields are the instance's, and could hide a method.
  static classOf(value: Unrevived): SendableClass {
    return value.#entry;
  }

  /** Follows a colon in the error of the call that holds it. */
  static problemOf(value: Unrevived): string {
    return `it holds an instance of ${JSON.stringify(value.#entry.name)}, ${value.#why}`;
  }
}

function whyNot(entry: SendableClass | undefined): string {
  return entry === undefined
    ? "which the receiver does not know. Call sendable() for it in a module that both ends import"
    : "which only one of the two ends sends by encode and decode";
}

function claimantOf(value: object): SendableClass | undefined {
  return withOwnTest.find(({ Class }) => value instanceof (Class as ObjectConstructor));
}

/** Not before they are needed, since Deno loads some on first use. Tells whether they are new. */
function addPlatformClasses(): boolean {
  if (hasPlatformClasses) return false;
  for (const entry of platformClasses()) {
    byName.set(entry.name, entry);
    if (!byPrototype.has(entry.Class.prototype)) byPrototype.set(entry.Class.prototype, entry);
  }
  return hasPlatformClasses = true;
}
