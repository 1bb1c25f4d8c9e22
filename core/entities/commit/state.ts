// A stored state, row or result is the MessagePack array [version, value], with the value as in a queue's message.

import { Unsendable } from "../../codec/unsendable.ts";
import { VERSION } from "../../stored/format.ts";
import { decode, encode } from "../../stored/message_pack.ts";
import { pack, TooLarge } from "../../stored/pack.ts";
import { asList, checkVersion, malformed } from "../../stored/shapes.ts";
import { unpackStored } from "../../stored/unpack.ts";

/** What the array and the version take. */
const HEAD_BYTES = 2;

/** The messages of its errors follow a colon. */
export function encodeState(state: unknown, limit: number): Uint8Array {
  try {
    return encodeWithin(limit, state);
  } catch (error) {
    if (error instanceof Unsendable) throw new TypeError(error.describe([state], () => "state"));
    if (!(error instanceof TooLarge)) throw error;
    throw new RangeError(
      `its state is larger than the limit of ${limit} bytes. Spread it over more keys`,
    );
  }
}

/** For a row or a result. `action` follows "Cannot", and `what` names the value. */
export function encodeValue(
  action: string,
  what: string,
  value: unknown,
  limit: number,
): Uint8Array {
  try {
    return encodeWithin(limit, value);
  } catch (error) {
    if (error instanceof Unsendable) {
      throw new TypeError(`Cannot ${action}: ${error.describe([value], () => what)}`);
    }
    if (!(error instanceof TooLarge)) throw error;
    throw new RangeError(
      `Cannot ${action}: the ${what} is larger than the limit of ${limit} bytes`,
    );
  }
}

export function decodeState(bytes: Uint8Array): unknown {
  const parts = asList(decode(bytes));
  checkVersion(parts[0]);
  if (parts.length !== 2) malformed("a version and a value");
  return unpackStored(parts[1], () => malformed("no Ref"));
}

function encodeWithin(limit: number, value: unknown): Uint8Array {
  return encode([VERSION, pack(value, { limit: limit - HEAD_BYTES, locate }).tree]);
}

function locate(ref: object): never {
  throw new Unsendable(ref, "is a Ref, or an entity's, which the state would outlive; save a key");
}
