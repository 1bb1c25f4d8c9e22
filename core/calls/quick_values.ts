// The commonest arguments, written with none of the encoder's bookkeeping: they cannot fail, run
// no getter and need at most three words.

import * as format from "../mailbox/format.ts";
import type { Outbox } from "../mailbox/outbox.ts";
import { ActorRef } from "./actor_ref.ts";
import { REF } from "./handles.ts";

const { DOUBLE, FALSE, HANDLE, TAG_BITS, TRUE, UNDEFINED } = format;

/** A first look, which spares a message that starts with a text or an object a wasted header. */
export function mayBeQuick(value: unknown): boolean {
  return typeof value === "object" ? value instanceof ActorRef : typeof value !== "string";
}

/** Writes `value` at `at`. Gives where the next one goes, or -1 if it takes the encoder. */
export function writeQuick(out: Outbox, at: number, value: unknown, engineId: string): number {
  // Kept this small so that V8 inlines it.
  if (typeof value === "number" && value << 1 >> 1 === value && (value !== 0 || 1 / value > 0)) {
    out.words[at] = value << 1 | 1;
    return at + 1;
  }
  return writeWider(out, at, value, engineId);
}

function writeWider(out: Outbox, at: number, value: unknown, engineId: string): number {
  const { words } = out;
  if (typeof value === "number") {
    words[at] = DOUBLE;
    out.segment.view.setFloat64(at * 4 + 4, value, true);
    return at + 3;
  }
  if (value instanceof ActorRef && value.holder.courier.engineId === engineId) {
    words[at] = REF << TAG_BITS | HANDLE;
    words[at + 1] = value.address;
    words[at + 2] = value.generation;
    return at + 3;
  }
  if (typeof value === "boolean") words[at] = value ? TRUE : FALSE;
  else if (value === undefined) words[at] = UNDEFINED;
  else return -1;
  return at + 1;
}
