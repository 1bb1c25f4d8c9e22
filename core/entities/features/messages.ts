// A queued message's body is the MessagePack array [version, arguments, cron, time zone, headers].

import type { HeaderList } from "../../actors/interceptor.ts";
import { Unsendable } from "../../codec/unsendable.ts";
import { VERSION } from "../../stored/format.ts";
import { packHeaders, unpackHeaders } from "../../stored/headers.ts";
import { decode, encode } from "../../stored/message_pack.ts";
import { packArguments } from "../../stored/pack.ts";
import { asList, asText, checkVersion, malformed } from "../../stored/shapes.ts";
import { unpackStoredArguments } from "../../stored/unpack.ts";
import type { MailChange } from "../stores/changes.ts";
import { nextTime, type Schedule } from "./cron.ts";
import { digestOf } from "./idempotency.ts";
import { MAX_MESSAGE_BYTES } from "./limits.ts";
import type { Terms } from "./terms.ts";

/** A call of `enqueue`. */
export interface Enqueuing {
  readonly name: string;
  readonly key: string;
  readonly method: string;
  readonly args: unknown[];
  readonly terms: Terms;
}

/** What the place and time of a call add to it. */
interface Circumstances {
  readonly now: number;
  readonly headers: HeaderList | undefined;
  /** An idempotency key from before this counts as new. */
  readonly since: number;
}

export interface Body {
  readonly args: unknown[];
  readonly schedule: Schedule | undefined;
  readonly headers: HeaderList | undefined;
}

export function enqueueChange(
  { name, key, method, args, terms }: Enqueuing,
  { now, headers, since }: Circumstances,
): MailChange {
  const { idempotencyKey, at, schedule, id } = terms;
  const tree = packMessage(method, args);
  // The times of a schedule are no part of the trace that has set it.
  const trace = schedule === undefined ? headers && packHeaders(headers, Infinity).tree : undefined;
  const body = encode([VERSION, tree, schedule?.cron, schedule?.timeZone, trace]);
  const due = schedule === undefined
    ? at ?? now
    : nextTime(schedule, Math.max((at ?? -Infinity) - 1, now)) ?? now;
  const sender = (at ?? schedule) === undefined ? terms.sender : undefined;
  const once = idempotencyKey === undefined ? undefined : {
    kind: "receipt" as const,
    since,
    receipt: {
      id: idempotencyKey,
      digest: digestOf("enqueue", method, tree),
      time: now,
      result: undefined,
    },
  };
  // A program that sets its schedule at each start must not swallow the time that has come.
  const keepsEarlier = schedule !== undefined && (at ?? now) <= now;
  const message = { sender, id, due, method, body };
  return { kind: "enqueue", name, key, message, once, keepsEarlier };
}

/** Throws if the arguments cannot be stored. */
export function packMessage(method: string, args: unknown[]): unknown {
  if (method === "onAlarm") throw new TypeError('Cannot enqueue "onAlarm": it is no message');
  return packArguments(method, args, { limit: MAX_MESSAGE_BYTES, locate }).tree;
}

export function decodeBody(bytes: Uint8Array): Body {
  const [version, args, cron, timeZone, headers] = asList(decode(bytes));
  checkVersion(version);
  return {
    args: unpackStoredArguments(args, () => malformed("no Ref")),
    schedule: cron === null ? undefined : { cron: asText(cron), timeZone: asText(timeZone) },
    headers: headers === null ? undefined : unpackHeaders(headers),
  };
}

function locate(ref: object): never {
  throw new Unsendable(
    ref,
    "is a Ref, or an entity's, which the message would outlive; send a key",
  );
}
