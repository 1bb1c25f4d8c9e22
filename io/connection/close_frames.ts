import { ProtocolError } from "../../protocols/mod.ts";
import type { CloseFrame } from "../transport/stream.ts";
import type { CloseReason } from "../types.ts";

/** A message above `maxSize`, which has a close code of its own. */
export class MessageTooBig extends ProtocolError {}

/** What a WebSocket's peer is told. An error's message is never in it, since it may hold secrets. */
export function closeFrameFor(
  cause: Omit<CloseReason, "unsent"> | undefined,
  { flushed, goingAway }: { flushed: boolean; goingAway: boolean },
): CloseFrame {
  switch (cause?.kind) {
    case "protocol":
      return cause.error instanceof MessageTooBig
        ? { code: 1009, reason: "message too big" }
        : { code: 1007, reason: "invalid message" };
    case "overflow":
      return { code: 1008, reason: "too much unread output" };
    case "timeout":
      return { code: 1008, reason: "timed out" };
    case "error":
      return { code: 1011, reason: "internal error" };
  }
  if (!flushed) return { code: 1008, reason: "aborted" };
  return goingAway ? { code: 1001, reason: "going away" } : { code: 1000, reason: "" };
}
