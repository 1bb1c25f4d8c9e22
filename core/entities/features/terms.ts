import { sendable } from "../../codec/sendable.ts";
import { checkOptions, refuse, refuseType } from "../../util/checks.ts";
import type { EntityCallOptions } from "../types.ts";
import { checkSchedule, type Schedule } from "./cron.ts";
import { checkText, MAX_ID_LENGTH } from "./limits.ts";

const OPTIONS = ["timeout", "signal", "idempotencyKey", "at", "cron", "timeZone", "id"];
/** What a `Date` can hold. */
const MAX_TIME = 8.64e15;

/**
 * What a call has besides its arguments, if it is more than a plain tell or ask. It travels behind
 * them, and before the envelope. A node of release 0.2 does not know it, and refuses the call.
 */
export class Terms {
  constructor(
    readonly idempotencyKey?: string,
    readonly at?: number,
    readonly schedule?: Schedule,
    readonly id?: string,
    /** Set for a message that is to be enqueued. */
    readonly sender?: string,
  ) {}
}
sendable(Terms, { name: "troupe/Terms" });

export const NO_TERMS: Terms = new Terms();

export function enqueuedBy(sender: string, { idempotencyKey, at, schedule, id }: Terms): Terms {
  return new Terms(idempotencyKey, at, schedule, id, sender);
}

/** Checks the options of `with`, but for those that a Ref has too. */
export function termsOf(options: EntityCallOptions, now: () => number): Terms {
  const action = "set a call's options";
  checkOptions(action, options, OPTIONS);
  const { idempotencyKey, cron, timeZone, id } = options;
  const at = options.at instanceof Date ? options.at.getTime() : options.at;
  if (idempotencyKey !== undefined) {
    checkText(action, "idempotencyKey", idempotencyKey, MAX_ID_LENGTH);
  }
  if (id !== undefined) checkText(action, "id", id, MAX_ID_LENGTH);
  if (at !== undefined && !(typeof at === "number" && Math.abs(at) <= MAX_TIME)) {
    refuse(action, "at", options.at, "milliseconds since 1970, or a Date");
  }
  if (cron === undefined) {
    if (timeZone !== undefined) refuseType(action, "timeZone", timeZone, "left out without cron");
    return (idempotencyKey ?? at ?? id) === undefined
      ? NO_TERMS
      : new Terms(idempotencyKey, at, undefined, id);
  }
  const schedule = { cron, timeZone: timeZone ?? "UTC" };
  checkSchedule(action, schedule, Math.max(at ?? -Infinity, now()));
  if (id === undefined) refuseType(action, "id", id, "given with cron, so that it can be dequeued");
  return new Terms(idempotencyKey, at, schedule, id);
}
