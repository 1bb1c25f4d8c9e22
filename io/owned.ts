// The seam between io/ and whoever owns its resources. Not part of the public API.

import type * as Openers from "./openers.ts";
import type { Owner } from "./owner.ts";

export { adoptFor } from "./connection/adopt.ts";
export {
  hasSignal,
  headersOf,
  servedRequestOf,
  signalGetterKey,
  staticBodyOf,
} from "./internals/fetch.ts";
export type { ByteStream, CloseFrame } from "./transport/stream.ts";
export { LiveConnection } from "./connection/live_connection.ts";
export type { Owner, Resource } from "./owner.ts";
export { Socket } from "./socket.ts";
export { checkSocket, socketFor, takeStream } from "./transport/held_sockets.ts";

let openers: typeof Openers | undefined;

/** Opens something. These load on first use, since each module adds 0.25 ms to a core's start. */
export async function open<T>(
  owner: Owner,
  by: (io: typeof Openers, owner: Owner) => Promise<T>,
): Promise<T> {
  return await by(openers ??= await import("./openers.ts"), owner);
}
