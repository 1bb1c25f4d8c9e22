import { Encoder } from "../../core/codec/encoder.ts";
import { ChannelReader, type ReaderWiring } from "../../core/channel/reader.ts";
import { ChannelWriter, type WriterWiring } from "../../core/channel/writer.ts";
import { createRing } from "../../core/channel/ring.ts";
import { localChannel } from "../../core/channel/side_channel.ts";

/** The sending end of a link, with one value to a record. */
export function sender(wiring: WriterWiring) {
  const account = { spilledBytes: 0, needsFlush() {} };
  const writer = new ChannelWriter(wiring, account);
  const encoder = new Encoder({
    writeRef: () => false,
    write: () => false,
    takes: () => false,
    end() {},
  });
  const send = (value: unknown) => {
    writer.at = writer.begin(1, false) + 1;
    encoder.open(writer, true);
    encoder.values([value]);
    writer.commitWith(encoder.attachments, encoder.flags, 0);
    encoder.close(true);
  };
  return { writer, account, send };
}

export function receiver(wiring: ReaderWiring) {
  const reader = new ChannelReader(wiring, { readRef: () => ({}), read: () => ({}) });
  const receive = () => {
    const start = reader.next();
    if (start < 0) return undefined;
    reader.seek(start + 1);
    return { value: reader.value() };
  };
  return { reader, receive };
}

/** Both ends in this thread. */
export function localLink(ringBytes = 16384, origin = 0) {
  const wiring = { ring: createRing(ringBytes, origin), side: localChannel(), doorbell: undefined };
  const link = { ...sender(wiring), ...receiver(wiring) };
  const copy = <T>(value: T) => {
    link.send(value);
    link.writer.flush();
    return link.receive()!.value as T;
  };
  return { ...link, copy };
}

/** The record numbered `index` of a run: both threads can work out what it must be. */
export function recordOf(index: number, sizes: number[]) {
  return [index, new Uint8Array(sizes[index % sizes.length]).map((_, at) => index + at)] as const;
}
