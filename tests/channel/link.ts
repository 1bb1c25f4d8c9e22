import { Encoder } from "../../core/codec/encoder.ts";
import { Inbox, type InboxWiring } from "../../core/channel/reader.ts";
import { Outbox, type OutboxWiring } from "../../core/channel/writer.ts";
import { createRing } from "../../core/channel/ring.ts";
import { localChannel } from "../../core/channel/side_channel.ts";

/** The sending end of a link, with one value to a record. */
export function sender(wiring: OutboxWiring) {
  const account = { spilledBytes: 0, needsFlush() {} };
  const outbox = new Outbox(wiring, account);
  const encoder = new Encoder({ write: () => false, end() {} });
  const send = (value: unknown) => {
    outbox.at = outbox.begin(1) + 1;
    encoder.finish(outbox, [value], true);
  };
  return { outbox, account, send };
}

export function receiver(wiring: InboxWiring) {
  const inbox = new Inbox(wiring, { read: () => ({}) });
  const receive = () => {
    const start = inbox.next();
    if (start < 0) return undefined;
    inbox.seek(start + 1);
    return { value: inbox.value() };
  };
  return { inbox, receive };
}

/** Both ends in this thread. */
export function localLink(ringBytes = 16384, origin = 0) {
  const wiring = { ring: createRing(ringBytes, origin), side: localChannel(), doorbell: undefined };
  const link = { ...sender(wiring), ...receiver(wiring) };
  const copy = <T>(value: T) => {
    link.send(value);
    link.outbox.flush();
    return link.receive()!.value as T;
  };
  return { ...link, copy };
}

/** The record numbered `index` of a run: both threads can work out what it must be. */
export function recordOf(index: number, sizes: number[]) {
  return [index, new Uint8Array(sizes[index % sizes.length]).map((_, at) => index + at)] as const;
}
