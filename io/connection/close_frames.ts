import { checkOptions } from "../../protocols/checks.ts";
import { ProtocolError } from "../../protocols/mod.ts";
import { utf8Length } from "../../protocols/utf8.ts";
import { badOption } from "../options.ts";
import type { CloseFrame } from "../transport/stream.ts";
import { isCloseCode } from "../transport/websocket/common.ts";
import type { CloseReason } from "../types.ts";

/** A message above `maxSize`, which has a close code of its own. */
export class MessageTooBig extends ProtocolError {}

/** Checks what `close` is given. */
export function closeFrameOf(options: Partial<CloseFrame>): CloseFrame {
  checkOptions("close the connection", options, ["code", "reason"]);
  const { code = 1000, reason = "" } = options;
  if (!isCloseCode(code)) {
    throw new RangeError(badOption("code", code, "1000 to 1003, 1007 to 1014, or 3000 to 4999"));
  }
  if (typeof reason !== "string" || utf8Length(reason) > 123) {
    throw new RangeError(badOption("reason", reason, "text of at most 123 bytes"));
  }
  return { code, reason };
}

/** What a WebSocket's peer is told. An error's message is never in it, since it may hold secrets. */
export function closeFrameFor(
  cause: Omit<CloseReason, "unsent"> | undefined,
  flushed: boolean,
  farewell: CloseFrame | undefined,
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
  return farewell ?? { code: 1000, reason: "" };
}
