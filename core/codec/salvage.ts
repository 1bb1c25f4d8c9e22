// For what must get through although a part of it cannot be sent.

import { inspect } from "../util/checks.ts";
import { builtInOf, isClonedByPlatform, isError } from "./built_ins.ts";
import { classOf } from "./classes.ts";
import { exportCredential, isCredential } from "./node_crypto.ts";

/** How deep it looks for the parts that it can keep. */
export const SALVAGE_DEPTH = 4;
/** These bound the search, since getters can make up new objects for ever. */
const MAX_DEPTH = 1000;
const MAX_VISITS = 2_000_000;

/** Stands for a value that cannot be sent: an array or object of what `keep` gives, or a text. */
export function salvage(value: unknown, depth: number, keep: (part: unknown) => unknown): unknown {
  try {
    const builtIn = depth < SALVAGE_DEPTH && typeof value === "object" && builtInOf(value!);
    if (builtIn === Array.prototype) return Array.prototype.map.call(value, (part) => keep(part));
    if (builtIn === Object.prototype) {
      return Object.fromEntries(Object.entries(value!).map(([key, part]) => [key, keep(part)]));
    }
  } catch {
    // A getter or a proxy threw.
  }
  return inspect(value, { depth: 1 });
}

/** Makes the fields of one message's errors sendable. Many may share a value, so it remembers. */
export class Salvager {
  readonly #isHandle: (value: object) => boolean;
  readonly #kept = new Map<unknown, unknown>();
  readonly #sendable = new Set<object>();

  /** `isHandle` tells whether the codec's user has a way to send an object of its own. */
  constructor(isHandle: (value: object) => boolean) {
    this.#isHandle = isHandle;
  }

  /** Gives `value` itself if it can be sent, and otherwise what can be salvaged of it. */
  keep(value: unknown, depth = 0): unknown {
    if (this.#kept.has(value)) return this.#kept.get(value);
    if (this.#canSend(value)) return value;
    const kept = salvage(value, depth, (part) => this.keep(part, depth + 1));
    this.#kept.set(value, kept);
    return kept;
  }

  #canSend(root: unknown): boolean {
    const seen = new Set<object>();
    const check = (value: unknown, depth: number): boolean => {
      if (typeof value !== "object") {
        return typeof value !== "function" && typeof value !== "symbol";
      }
      if (value === null || seen.has(value) || this.#sendable.has(value)) return true;
      // An error has its own fields salvaged when its turn comes.
      if (this.#isHandle(value) || isError(value)) return true;
      if (depth >= MAX_DEPTH || seen.add(value).size > MAX_VISITS) return false;
      return membersOf(value)?.every((member) => check(member, depth + 1)) ?? false;
    };
    try {
      if (!check(root, 1)) return false;
    } catch {
      return false;
    }
    for (const value of seen) this.#sendable.add(value);
    return true;
  }
}

/** Gives undefined for an object that cannot be sent, whatever it holds. */
function membersOf(value: object): unknown[] | undefined {
  const entry = classOf(value, Object.getPrototypeOf(value));
  if (entry !== undefined) return entry.encode ? [entry.encode(value)] : Object.values(value);
  const builtIn = builtInOf(value);
  if (builtIn === Object.prototype || builtIn === Array.prototype) return Object.values(value);
  if (builtIn === Set.prototype) return [...value as Set<unknown>];
  if (builtIn === Map.prototype) return [...value as Map<unknown, unknown>].flat();
  if (builtIn === undefined) return isCredential(value) ? exportCredential(value) : undefined;
  if (builtIn === WebAssembly.Memory.prototype) {
    return isClonedByPlatform(value, builtIn) ? [] : undefined;
  }
  const buffer = ArrayBuffer.isView(value) ? value.buffer : value;
  return (buffer as ArrayBuffer).detached === true ? undefined : [];
}
