// What Troupe's own WebSocket and the one over Deno's have in common.

import { printable } from "../../../protocols/checks.ts";
import { ProtocolError } from "../../../protocols/mod.ts";
import type { Address } from "../../address.ts";
import type { CloseFrame } from "../stream.ts";

/** The bytes that may wait in each direction, beyond one message. */
export const WINDOW = 256 * 1024;
/** Seconds. A ping goes out halfway. */
export const PING_TIMEOUT = 30;
/** Milliseconds in which a peer may answer the close frame, once nobody waits for that. */
export const PARTING = 1000;
/** Stands for a close frame without a code. */
export const NO_CODE = 1005;
export const GOING_AWAY: CloseFrame = { code: 1001, reason: "going away" };

export interface WebSocketEnds {
  readonly localAddress: Address;
  readonly remoteAddress: Address;
  readonly subprotocol: string | undefined;
  readonly keepAlive: boolean;
}

/** Whether a close frame may carry this code. */
export function isCloseCode(code: number): boolean {
  const isStandard = code >= 1000 && code <= 1014 && (code < 1004 || code > 1006);
  return Number.isInteger(code) && (isStandard || (code >= 3000 && code <= 4999));
}

/** A read rejects with this after the peer's close frame, which so passes through any relay. */
export function closedByPeer({ code, reason }: CloseFrame): Error {
  const why = reason === "" ? "" : ` (${printable(reason)})`;
  const error = new Deno.errors.ConnectionAborted(`The peer closed with code ${code}${why}`);
  return Object.assign(error, { code, reason });
}

/** How the input has ended, given what the last read rejected with. */
export function endOf(error: Error | undefined): { error?: Error; frame?: CloseFrame } {
  const { code, reason } = (error ?? {}) as Partial<CloseFrame>;
  if (typeof code !== "number" || reason === undefined) return { error };
  const isOrderly = [1000, GOING_AWAY.code, NO_CODE].includes(code);
  return { error: isOrderly ? undefined : error, frame: { code, reason } };
}

export function badFrame(detail: string): Error {
  return new ProtocolError(`Cannot read from the WebSocket: ${detail}`);
}

export function wentAway(detail: string): Error {
  return new Deno.errors.ConnectionReset(`The peer went away: ${detail}`);
}

export function cannotWrite(): Error {
  return new Deno.errors.BrokenPipe("The WebSocket is closed");
}
