// The limits on what is stored, and the checks of what users give. Each `action` follows "Cannot".

import { checkLimit, refuseType } from "../../util/checks.ts";
import type { Store, Tables } from "../stores/store.ts";

// In UTF-16 units. PostgreSQL takes 2,704 bytes in one entry of an index.
export const MAX_NAME_LENGTH = 128;
export const MAX_ROW_KEY_LENGTH = 512;
export const MAX_INDEX_VALUE_LENGTH = 256;
export const MAX_ID_LENGTH = 256;

/** For the value of a row, and a result that is kept for an idempotency key. */
export const MAX_VALUE_BYTES = 16 * 1024 * 1024;
/** For the arguments of a queued message. A host may hold a thousand at once. */
export const MAX_MESSAGE_BYTES = 1024 * 1024;

/** How many rows or index entries are read at a time. */
export const PAGE_LENGTH = 256;

export function checkLength(action: string, what: string, text: string, most: number): void {
  if (text.length <= most) return;
  throw new RangeError(
    `Cannot ${action}: ${what} has ${text.length} UTF-16 units, and the limit is ${most}`,
  );
}

export function checkText(action: string, what: string, text: unknown, most: number): void {
  if (typeof text === "string" && text !== "") return checkLength(action, what, text, most);
  refuseType(action, what, text, `a string of 1 to ${most} UTF-16 units`);
}

/** Checks the options that `list` and `find` share. */
export function checkPaging(action: string, limit: unknown, reverse: unknown): void {
  checkLimit(action, "limit", limit, 0);
  if (typeof reverse !== "boolean") refuseType(action, "reverse", reverse, "true or false");
}

export function tablesOf(action: string, store: Pick<Store, "tables">): Tables {
  if (store.tables !== undefined) return store.tables;
  throw lacksTables(action);
}

export function lacksTables(action: string): TypeError {
  return new TypeError(
    `Cannot ${action}: JetStream keeps only a state and an alarm for each key. For more, open ` +
      "these entities with a database as their store option",
  );
}
