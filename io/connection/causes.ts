import { cutOff } from "../../protocols/frame_reader.ts";
import { ProtocolError } from "../../protocols/mod.ts";
import { ClosedError, failure, withCause } from "../errors.ts";
import { type BaseStream, isHangUp } from "../transport/stream.ts";
import type { CloseReason } from "../types.ts";

export type Cause = Omit<CloseReason, "unsent">;

/** Why a session that is not open cannot do `action`. */
export function closedError(action: string, stream: BaseStream, cause: Cause | undefined): Error {
  const state = stream.readOnly
    ? 'it is open for reading; set mode to "write" or "append"'
    : cause === undefined
    ? "end() has closed the sending side"
    : `the connection is closed (${cause.kind})`;
  const error = new ClosedError(`Cannot ${action} ${stream.remoteAddress.uri}: ${state}`);
  return withCause(error, cause?.error);
}

export function cutOffBy(received: number, hangUp: Error | undefined): Error {
  const error = cutOff(received);
  if (hangUp === undefined) return error;
  return new ProtocolError(failure(`${error.message}, as the peer went away`, hangUp), {
    cause: hangUp,
  });
}

export function causeOf(error: Error): Cause {
  // Checked by name, because an error from another core has lost its class.
  if (error.name === "ProtocolError") return { kind: "protocol", error };
  return { kind: isHangUp(error) ? "peer" : "error", error };
}
