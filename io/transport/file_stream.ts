import type { Address } from "../address.ts";
import { closeQuietly } from "./socket_stream.ts";
import type { ByteStream } from "./stream.ts";

const OPEN_OPTIONS = {
  read: { read: true },
  write: { write: true, create: true, truncate: true },
  append: { append: true, create: true },
};

export async function openFile(
  address: Address,
  mode: keyof typeof OPEN_OPTIONS,
): Promise<ByteStream> {
  const file = await Deno.open(address.path, OPEN_OPTIONS[mode]);
  const readOnly = mode === "read";
  try {
    if (readOnly && (await file.stat()).isDirectory) throw new Deno.errors.IsADirectory();
  } catch (error) {
    file.close();
    throw error;
  }
  // A file being written is a peer that says nothing until the writer is done.
  const written = Promise.withResolvers<null>();
  return {
    localAddress: address,
    remoteAddress: address,
    readOnly,
    read: (into) => readOnly ? file.read(into) : written.promise,
    write: (bytes) => file.write(bytes),
    closeWrite: () => Promise.resolve(written.resolve(null)),
    close: () => closeQuietly(file),
  };
}
