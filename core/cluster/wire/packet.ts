import { type Frame, VERSION } from "./format.ts";
import { decode, encode } from "../../stored/message_pack.ts";
import { asCount, asId, asList, asText, checkVersion } from "../../stored/shapes.ts";

/** One NATS message from a node to another. */
export interface Packet {
  readonly from: string;
  /** The sender's number for the link, or 0 to say that the link is broken. */
  readonly fromSession: number;
  /** The receiver's number for it, or 0 if the sender has yet to learn that. */
  readonly toSession: number;
  /** The sender has had every packet up to this one. */
  readonly acknowledged: number;
  /** Counts the link's packets that have frames, from 1. It is 0 in a heartbeat. */
  readonly sequence: number;
  /** Frames; or in a heartbeat, the sender's name. */
  readonly body: Frame[] | string;
}

/** `body` is already encoded, so that frames are encoded once however often they are sent. */
export function encodePacket(head: Omit<Packet, "body">, body: Uint8Array): Uint8Array {
  const { from, fromSession, toSession, acknowledged, sequence } = head;
  const start = encode([VERSION, from, fromSession, toSession, acknowledged, sequence, null]);
  const bytes = new Uint8Array(start.length - 1 + body.length);
  bytes.set(start);
  bytes.set(body, start.length - 1);
  return bytes;
}

export function decodePacket(bytes: Uint8Array): Packet {
  const [version, from, fromSession, toSession, acknowledged, sequence, body] = asList(
    decode(bytes),
  );
  checkVersion(version);
  return {
    from: asId(from),
    fromSession: asCount(fromSession),
    toSession: asCount(toSession),
    acknowledged: asCount(acknowledged),
    sequence: asCount(sequence),
    body: sequence === 0 ? asText(body) : asList(body).map(asList),
  };
}
