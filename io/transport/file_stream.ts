import type { Address } from "../address.ts";
import { closeQuietly } from "../errors.ts";
import { type FileHandle, openIfPipe } from "./pipe.ts";
import type { ByteStream } from "./stream.ts";

const OPEN_OPTIONS = {
  read: { read: true },
  write: { write: true, create: true, truncate: true },
  append: { append: true, create: true },
};

export async function openFile(
  address: Address,
  mode: keyof typeof OPEN_OPTIONS,
  signal: AbortSignal,
): Promise<ByteStream> {
  const readOnly = mode === "read";
  const pipe = await openIfPipe(address.path, readOnly, signal);
  if (pipe !== undefined) return fileStream(address, readOnly, pipe);
  const file = await Deno.open(address.path, OPEN_OPTIONS[mode]);
  try {
    if (readOnly && (await file.stat()).isDirectory) throw new Deno.errors.IsADirectory();
  } catch (error) {
    file.close();
    throw error;
  }
  return fileStream(address, readOnly, file);
}

function fileStream(
  address: Address,
  readOnly: boolean,
  file: FileHandle,
): ByteStream {
  // A file being written is a peer that says nothing until the writer is done, or has failed.
  const written = Promise.withResolvers<null>();
  return {
    localAddress: address,
    remoteAddress: address,
    readOnly,
    read: (into) => readOnly ? file.read(into) : written.promise,
    write: (bytes) =>
      file.write(bytes).catch((error) => {
        written.resolve(null);
        throw error;
      }),
    closeWrite: () => Promise.resolve(written.resolve(null)),
    close: () => closeQuietly(file),
  };
}
