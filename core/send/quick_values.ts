// The commonest arguments, written with none of the encoder's bookkeeping: they cannot fail, run
// no getter and need little room.

import type { ChannelWriter } from "../channel/writer.ts";
import * as format from "../codec/format.ts";
import { putSmall } from "../codec/primitives.ts";
import { REF } from "../records/record.ts";
import { ActorRef } from "./actor_ref.ts";

const { HANDLE, TAG_BITS } = format;

/** A first look, which spares a message that starts with an object a wasted header. */
export function mayBeQuick(value: unknown): boolean {
  return typeof value !== "object" || value === null || value instanceof ActorRef;
}

/** Writes `value` at `at`. Gives where the next one goes, or -1 if it takes the encoder. */
export function writeQuick(
  out: ChannelWriter,
  at: number,
  value: unknown,
  engineId: string,
): number {
  if (typeof value !== "object" || !(value instanceof ActorRef)) return putSmall(out, at, value);
  if (value.holder.caller.engineId !== engineId) return -1;
  const { words } = out;
  words[at] = REF << TAG_BITS | HANDLE;
  words[at + 1] = value.address;
  words[at + 2] = value.generation;
  return at + 3;
}
