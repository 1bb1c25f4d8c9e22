import { builtInOf, isError } from "./built_ins.ts";

const MAX_PATH_LENGTH = 160;
/** Bounds the search, since getters can make up new objects for ever. */
const MAX_VISITS = 2_000_000;

/** What to do in place of sending these. The platform's classes are not for `sendable`. */
const ALTERNATIVES = new Map([
  ["AbortSignal", "give it to ref.with({ signal }), and the handler has it as ctx.askSignal"],
  ["FormData", "send its entries, as [...form]"],
]);

/** Thrown inside the encoder, which keeps no path because nearly every message needs none. */
export class Unsendable {
  /** `problem` continues a sentence whose subject is the value: "is a function". */
  constructor(readonly value: unknown, readonly problem: string) {}

  /** For an instance of a class that has methods, and is not sendable. */
  static instance(value: object, prototype: object): Unsendable {
    const name = prototype.constructor?.name || "an unnamed class";
    const advice = Reflect.get(globalThis, name)?.prototype === prototype
      ? ALTERNATIVES.get(name) ?? "send plain data"
      : `send plain data, or call sendable(${name})`;
    return new Unsendable(
      value,
      `is an instance of ${name}, which would arrive without its methods; ${advice}`,
    );
  }

  /** Says where the value is among `roots`, which `nameRoot` names, and what is wrong with it. */
  describe(roots: readonly unknown[], nameRoot: (index: number) => string): string {
    const [path] = walk(roots, nameRoot).find(([, value]) => value === this.value) ?? ["a value"];
    return `${shorten(path)} ${this.problem}`;
  }
}

/** The objects, functions and symbols within `roots`, the shallowest first, each with its path. */
export function* walk(
  roots: readonly unknown[],
  nameRoot: (index: number) => string,
): Generator<[string, unknown]> {
  const queue = roots.map((root, index): [string, unknown] => [nameRoot(index), root]);
  const seen = new Set<unknown>();
  for (const [path, value] of queue) {
    yield [path, value];
    if (typeof value !== "object" || value === null || seen.has(value)) continue;
    if (seen.add(value).size > MAX_VISITS) break;
    try {
      for (const [step, member] of membersOf(value)) {
        if (Object(member) === member || typeof member === "symbol") {
          queue.push([path + step, member]);
        }
      }
    } catch {
      // A revoked proxy, or one whose trap threw.
    }
  }
}

function* membersOf(value: object): Generator<[string, unknown]> {
  if (isCollection(value)) {
    let index = 0;
    for (const [key, member] of value.entries()) {
      yield [`.values()[${index}]`, member];
      yield [`.keys()[${index++}]`, key];
    }
  } else if (!ArrayBuffer.isView(value)) {
    const keys = isError(value) ? Object.getOwnPropertyNames(value) : Object.keys(value);
    for (const key of keys) yield [stepTo(key), memberOf(value, key)];
  }
}

function isCollection(value: object): value is Map<unknown, unknown> | Set<unknown> {
  if (value instanceof Map || value instanceof Set) return true;
  const builtIn = builtInOf(value);
  return builtIn === Map.prototype || builtIn === Set.prototype;
}

function memberOf(value: object, key: string): unknown {
  try {
    return Reflect.get(value, key);
  } catch {
    return undefined;
  }
}

function stepTo(key: string): string {
  if (/^\d+$/.test(key)) return `[${key}]`;
  return /^[a-z_$][\w$]*$/i.test(key) ? `.${key}` : `[${JSON.stringify(key)}]`;
}

function shorten(path: string): string {
  const half = MAX_PATH_LENGTH / 2;
  return path.length <= MAX_PATH_LENGTH ? path : `${path.slice(0, half)}…${path.slice(-half)}`;
}
