// Deno opens, reads and writes a pipe on a thread that blocks and cannot be called back. That
// thread would keep the process alive, and take or give bytes after a close. So a pipe is opened
// without blocking, which only node:fs can do, and polled.

import type { ByteStream } from "./stream.ts";

/** node:fs hides how much of a larger write was done before the pipe filled. */
const ATOMIC_WRITE = Deno.build.os === "linux" ? 4096 : 512;
/** So many tries follow each other at once, since a busy peer is quick. Later ones wait longer. */
const EAGER_TRIES = 16;
const LONGEST_PAUSE = 20;

const codeOf = (error: unknown) => (error as { code?: string }).code;

export type FileHandle = Pick<ByteStream, "read" | "write" | "close">;
type Fs = typeof import("node:fs");

/** Opens `path` if it is a pipe, and resolves once that has a peer at its other end. */
export async function openIfPipe(
  path: string,
  readOnly: boolean,
  signal: AbortSignal,
): Promise<FileHandle | undefined> {
  if (Deno.build.os === "windows") return undefined;
  // With write permission alone, opening is the only way to look.
  const mayLook = readOnly ||
    Deno.permissions.querySync({ name: "read", path }).state === "granted";
  if (mayLook && !await Deno.stat(path).then(({ isFifo }) => isFifo, () => false)) return undefined;
  const fs = await import("node:fs");
  const { O_RDONLY, O_WRONLY, O_NONBLOCK } = fs.constants;
  const open = () => fs.openSync(path, (readOnly ? O_RDONLY : O_WRONLY) | O_NONBLOCK);
  let fd;
  try {
    fd = await poll(signal, () => unless("ENXIO", open));
  } catch {
    signal.throwIfAborted();
    // Deno.open will create the file, or say what is wrong in its own classes.
    return undefined;
  }
  if (fs.fstatSync(fd).isFIFO()) return await pipeOf(fs, fd, path, readOnly, signal);
  fs.closeSync(fd);
}

async function pipeOf(
  fs: Fs,
  fd: number,
  path: string,
  readOnly: boolean,
  signal: AbortSignal,
): Promise<FileHandle> {
  const closed = new AbortController();
  const read = (into: Uint8Array) => unless("EAGAIN", () => fs.readSync(fd, into));
  let first: number | undefined;

  function close(): void {
    if (closed.signal.aborted) return;
    closed.abort();
    fs.closeSync(fd);
  }

  /**
   * Until a writer comes, a read finds the end, so one that leaves between two tries without having
   * written goes unnoticed. A pipe without a name has had its writer.
   */
  async function awaitWriter(): Promise<void> {
    if (!await Deno.realPath(path).then(() => true, () => false)) return;
    const byte = new Uint8Array(1);
    const count = await poll(signal, () => {
      const count = read(byte);
      return count === 0 ? undefined : count ?? 0;
    });
    if (count > 0) first = byte[0];
  }

  function write(bytes: Uint8Array): number | undefined {
    let written = 0;
    while (written < bytes.length) {
      const part = bytes.subarray(written, written + ATOMIC_WRITE);
      try {
        written += fs.writeSync(fd, part);
      } catch (error) {
        if (written > 0 || codeOf(error) === "EAGAIN") break;
        throw error;
      }
    }
    return written || undefined;
  }

  // At once, or a writer that comes just then would take it for a reader.
  signal.addEventListener("abort", close);
  try {
    if (readOnly) await awaitWriter();
  } catch (error) {
    close();
    throw error;
  } finally {
    signal.removeEventListener("abort", close);
  }
  return {
    async read(into) {
      if (first === undefined) return await poll(closed.signal, () => read(into)) || null;
      into[0] = first;
      first = undefined;
      return 1;
    },
    write: (bytes) => poll(closed.signal, () => write(bytes)),
    close,
  };
}

function unless<T>(code: string, action: () => T): T | undefined {
  try {
    return action();
  } catch (error) {
    if (codeOf(error) !== code) throw error;
  }
}

/** Tries until there is a result. It yields first, so that a fast peer starves nothing else. */
async function poll<T>(signal: AbortSignal, attempt: () => T | undefined): Promise<T> {
  for (let tries = 0;; tries++) {
    const pause = Math.min(tries - EAGER_TRIES, LONGEST_PAUSE);
    await new Promise((resolve) => pause > 0 ? setTimeout(resolve, pause) : setImmediate(resolve));
    signal.throwIfAborted();
    const result = attempt();
    if (result !== undefined) return result;
  }
}
