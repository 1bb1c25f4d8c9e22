import { resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { checkDuration, checkLimit, refuse } from "../util/checks.ts";
import { Entity } from "./entity.ts";
import type { EntitiesOptions } from "./types.ts";

const MAX_NAME_BYTES = 128;
const DEFAULT_MAX_BACKGROUND = 1000;

/** What entities are run by, wherever they are stored. */
export interface Settings {
  readonly name: string;
  readonly args: unknown[];
  readonly idleTimeout: number;
  readonly maxActive: number;
  readonly maxBackground: number;
  readonly mailboxLimit: number;
}

export const SETTINGS = [
  "name",
  "args",
  "idleTimeout",
  "maxActive",
  "maxBackground",
  "mailboxLimit",
];

/** Checks a class and its options, and fills in the defaults. `action` follows "Cannot". */
export function settingsFor(
  action: string,
  Class: unknown,
  options: EntitiesOptions & { readonly args?: unknown },
): Settings {
  const { name, args = [], idleTimeout = 60_000, maxActive = 100_000 } = options;
  if (typeof Class !== "function" || !(Class.prototype instanceof Entity)) {
    refuse(action, "the class", Class, "one that extends Entity");
  }
  const isText = typeof name === "string" && name !== "" && name.isWellFormed();
  if (!isText || new TextEncoder().encode(name).length > MAX_NAME_BYTES) {
    refuse(action, "name", name, `text of 1 to ${MAX_NAME_BYTES} bytes`);
  }
  if (!Array.isArray(args)) refuse(action, "args", args, "an array of the constructor's arguments");
  checkDuration(action, "idleTimeout", idleTimeout);
  checkLimit(action, "maxActive", maxActive, 1);
  const { maxBackground = Math.min(maxActive, DEFAULT_MAX_BACKGROUND), mailboxLimit = Infinity } =
    options;
  checkLimit(action, "maxBackground", maxBackground, 1);
  checkLimit(action, "mailboxLimit", mailboxLimit, 1);
  return { name, args, idleTimeout, maxActive, maxBackground, mailboxLimit };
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
  const isUrl = typeof store === "string" && /^[a-z][a-z\d+.-]+:\/\//i.test(store);
  const place = isUrl ? URL.parse(store) : store;
  if (place instanceof URL && place.protocol === "file:") return fileURLToPath(place);
  if (typeof place === "string" && place !== "" && place !== ":memory:") return resolve(place);
  return refuse(action, "store", store, "a path or a file URL, or be left out for memory");
}
