import { builtInOf } from "./built_ins.ts";
import { walk } from "./unsendable.ts";

/** The buffers and ports that the next message to hold them moves. */
export const markedForTransfer: WeakSet<object> = new WeakSet();
let everMarked = false;

/** Ends the sentence about something movable in a record that may be read more than once. */
export const ONE_RECEIVER =
  "which can move only once: not in a broadcast, nor in the args of a supervised actor";

/**
 * Marks a buffer, or the buffer under a view, to be moved by the next message that contains it.
 * After that send, the sender's buffer is detached. A refused send only removes the mark. The
 * buffer travels by `postMessage`, so this pays only for large ones.
 *
 * @example
 * ```ts
 * import { type Ref, transfer } from "@troupe/actors";
 *
 * function submit(resizer: Ref<{ resize(pixels: Uint8Array): void }>, pixels: Uint8Array) {
 *   resizer.tell.resize(transfer(pixels));
 * }
 * ```
 */
export function transfer<T extends ArrayBuffer | ArrayBufferView>(value: T): T;
/** Marks a port to be moved by the next message that holds it. */
export function transfer(port: MessagePort): MessagePort;
export function transfer(value: object): object {
  const buffer = ArrayBuffer.isView(value) ? value.buffer : value;
  if (
    !(buffer instanceof ArrayBuffer || buffer instanceof MessagePort) &&
    builtInOf(Object(buffer)) !== ArrayBuffer.prototype
  ) {
    throw new TypeError(
      "Cannot transfer this value: it must be a MessagePort, an ArrayBuffer or a view of one " +
        "(a SharedArrayBuffer is shared without it)",
    );
  }
  markedForTransfer.add(buffer);
  everMarked = true;
  return value;
}

/**
 * A send uses up the marks in its values even if it fails: a later one may mean to copy. Tells
 * whether there were any.
 */
export function unmarkWithin(values: readonly unknown[]): boolean {
  if (!everMarked) return false;
  let found = false;
  for (const [, value] of walk(values, String)) {
    const buffer = ArrayBuffer.isView(value) ? value.buffer : value as ArrayBuffer;
    if (markedForTransfer.delete(buffer)) found = true;
  }
  return found;
}
