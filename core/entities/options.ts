import { Buffer } from "node:buffer";
import { resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { checkDuration, checkLimit, refuseType } from "../util/checks.ts";
import { Entity } from "./entity.ts";

const MAX_NAME_BYTES = 128;
const DEFAULT_MAX_BACKGROUND = 1000;
const DEFAULT_MAX_ATTEMPTS = 300;
const WEEK = 7 * 86_400_000;

/** Where entities are stored, and how long their instances live. */
export interface EntitiesOptions {
  /** What they are stored under: text of 1 to 128 bytes. */
  readonly name: string;
  /**
   * The path or file URL of an SQLite database, which is made if need be, and which several names
   * may share, or what `postgres` gives. Without it, state is kept in memory until the engine stops.
   */
  readonly store?: string | URL;
  /** On PostgreSQL: if another process has this name, waits and takes over, in place of `Busy`. */
  readonly standby?: boolean;
  /** Milliseconds without a message after which an instance stops, or `Infinity`. Default 60,000. */
  readonly idleTimeout?: number;
  /** With more instances than this, the least recently used that are idle stop. Default 100,000. */
  readonly maxActive?: number;
  /**
   * How many alarms and queued messages run at once, but at least one on each core. Default 1,000,
   * or `maxActive` if that is less.
   */
  readonly maxBackground?: number;
  /**
   * How many messages may wait, over all the keys. Each core gets an equal share, and refuses more
   * as `"mailbox-full"`. With or without it, they may take a quarter of each core's heap.
   */
  readonly mailboxLimit?: number;
  /** After how many failures a queued message is set aside. Default 300, which take about a day. */
  readonly maxAttempts?: number;
  /** Milliseconds for which an idempotency key is kept, or `Infinity`. Default 7 days. */
  readonly idempotencyTtl?: number;
}

/** What entities are run by, wherever they are stored. */
export interface Settings {
  readonly name: string;
  readonly args: unknown[];
  readonly idleTimeout: number;
  readonly maxActive: number;
  readonly maxBackground: number;
  readonly mailboxLimit: number;
  readonly maxAttempts: number;
  readonly idempotencyTtl: number;
  readonly transactional: boolean;
}

export const SETTINGS = [
  "name",
  "args",
  "idleTimeout",
  "maxActive",
  "maxBackground",
  "mailboxLimit",
  "maxAttempts",
  "idempotencyTtl",
];

/** Checks a class and its options, and fills in the defaults. `action` follows "Cannot". */
export function settingsFor(
  action: string,
  Class: unknown,
  options: EntitiesOptions & { readonly args?: unknown },
): Settings {
  const { name, args = [], idleTimeout = 60_000, maxActive = 100_000 } = options;
  checkClassAndName(action, Class, name);
  if (!Array.isArray(args)) {
    refuseType(action, "args", args, "an array of the constructor's arguments");
  }
  checkDuration(action, "idleTimeout", idleTimeout);
  checkLimit(action, "maxActive", maxActive, 1);
  const { maxBackground = Math.min(maxActive, DEFAULT_MAX_BACKGROUND), mailboxLimit = Infinity } =
    options;
  checkLimit(action, "maxBackground", maxBackground, 1);
  checkLimit(action, "mailboxLimit", mailboxLimit, 1);
  const { maxAttempts = DEFAULT_MAX_ATTEMPTS, idempotencyTtl = WEEK } = options;
  checkLimit(action, "maxAttempts", maxAttempts, 1);
  checkDuration(action, "idempotencyTtl", idempotencyTtl);
  const limits = { idleTimeout, maxActive, maxBackground, mailboxLimit, maxAttempts };
  return { name, args, ...limits, idempotencyTtl, transactional: isTransactional(action, Class) };
}

function isTransactional(action: string, Class: unknown): boolean {
  const { transactional = false, reentrant } = Class as Record<string, unknown>;
  if (typeof transactional !== "boolean") {
    refuseType(action, "its static transactional", transactional, "true or false");
  }
  if (transactional && reentrant === true) {
    throw new TypeError(
      `Cannot ${action}: a class cannot be both transactional and reentrant, since its handlers ` +
        "would see each other's changes before they are committed",
    );
  }
  return transactional;
}

export function checkClassAndName(action: string, Class: unknown, name: unknown): void {
  if (typeof Class !== "function" || !(Class.prototype instanceof Entity)) {
    refuseType(action, "the class", Class, "one that extends Entity");
  }
  const isText = typeof name === "string" && name !== "" && name.isWellFormed();
  if (!isText || Buffer.byteLength(name) > MAX_NAME_BYTES) {
    refuseType(action, "name", name, `text of 1 to ${MAX_NAME_BYTES} bytes`);
  }
}

/** One core's part of the limits. Its `maxActive` may be 0; with 0 of the others it would be stuck. */
export function shareOf(settings: Settings, core: number, cores: number): Settings {
  const share = (whole: number): number => Math.ceil((whole - core) / cores) || 0;
  return {
    ...settings,
    maxActive: share(settings.maxActive),
    maxBackground: Math.max(1, share(settings.maxBackground)),
    mailboxLimit: Math.max(1, share(settings.mailboxLimit)),
  };
}

/** The absolute path of a `store` option. */
export function pathOf(action: string, store: unknown): string {
  checkNotServer(action, store);
  const isUrl = typeof store === "string" && /^[a-z][a-z\d+.-]+:\/\//i.test(store);
  const place = isUrl ? URL.parse(store) : store;
  if (place instanceof URL && place.protocol === "file:") return fileURLToPath(place);
  if (typeof place === "string" && place !== "" && place !== ":memory:") return resolve(place);
  return refuseType(action, "store", store, "a path or a file URL, or be left out for memory");
}

/** Refuses the URL of a server without showing it, since it may have a password. */
function checkNotServer(action: string, store: unknown): void {
  const text = typeof store === "string" || store instanceof URL ? String(store) : "";
  const scheme = /^\s*([a-z][a-z\d+.:-]+):\/\//i.exec(text)?.[1].toLowerCase();
  if (scheme === undefined || scheme === "file") return;
  throw new TypeError(
    `Cannot ${action}: store is the URL of a server, and must be a path, a file URL or ` +
      'postgres(url), from "@troupe/actors/postgres"',
  );
}
