// Checks of a store's files, by hand: SQLite would recover another program's journal just by reading
// its file, and quietly passes over a log that it cannot read.

import { Buffer } from "node:buffer";
import { rmSync } from "node:fs";

const { InvalidData } = Deno.errors;

const HEADER_BYTES = 100;
const LOG_HEADER_BYTES = 32;
/** With its lowest bit set, the log's checksums are big-endian. */
const LOG_MAGIC = 0x377f0682;

/** The first bytes of a file, and its whole size. */
interface Start {
  readonly bytes: Buffer;
  readonly size: number;
}

/**
 * Makes the file if it is missing, and gives its header unless it is empty. The caller must hold
 * the `Lock`, and not have the database open.
 */
export function checkFiles(path: string): Buffer | undefined {
  const log = startOf(`${path}-wal`, LOG_HEADER_BYTES);
  startOf(`${path}-shm`, 0);
  const probe = `${path}-link-probe`;
  // A crash may have left it, and it would count as a hard link.
  rmSync(probe, { force: true });
  const file = startOf(path, HEADER_BYTES, "create")!;
  checkNotMounted(path, probe);
  return checkedHeader(file, log);
}

/** As `checkFiles`, for a file that exists and may be in use. It changes nothing. */
export function peekFiles(path: string): Buffer | undefined {
  const log = startOf(`${path}-wal`, LOG_HEADER_BYTES, "peek");
  return checkedHeader(startOf(path, HEADER_BYTES, "peek")!, log);
}

function checkedHeader({ bytes: header, size }: Start, log: Start | undefined): Buffer | undefined {
  if (size === 0) return undefined;
  if (header.toString("latin1", 0, 16) !== "SQLite format 3\0") {
    throw new InvalidData("it is not an SQLite database");
  }
  if (log !== undefined && log.size > LOG_HEADER_BYTES) checkLog(log.bytes);
  // Only a log can make up for half a page. The size of the largest is written as 1.
  else if (size % (header.readUInt16BE(16) === 1 ? 65_536 : header.readUInt16BE(16)) !== 0) {
    throw new InvalidData("it is damaged (it has been cut off)");
  }
  return header;
}

/** The first bytes of a file, filled up with zeros, or `undefined` if it is missing. */
function startOf(
  path: string,
  length: number,
  use: "peek" | "write" | "create" = "write",
): Start | undefined {
  const create = use === "create";
  try {
    // For writing, or SQLite would quietly open it for reading only.
    using file = Deno.openSync(path, { read: true, write: use !== "peek", create });
    const { isFile, nlink, size } = file.statSync();
    const subject = create ? "it" : JSON.stringify(path);
    if (!isFile) throw new InvalidData(`${subject} is no regular file`);
    // Each name would get a log and a lock of its own, and two users would destroy the file.
    if ((nlink ?? 1) > 1) {
      throw new InvalidData(`${subject} has a hard link. Remove that, or use a symbolic one`);
    }
    const bytes = Buffer.alloc(length);
    file.readSync(bytes);
    return { bytes, size };
  } catch (error) {
    if (create || !(error instanceof Deno.errors.NotFound)) throw error;
  }
}

/** No link crosses a mount, even within one file system. Reading /proc needs every permission. */
function checkNotMounted(path: string, probe: string): void {
  try {
    Deno.linkSync(path, probe);
  } catch (error) {
    // Some file systems have no links at all.
    if ((error as { code?: string }).code !== "EXDEV") return;
    throw new InvalidData(
      "it is mounted as a single file, so the log beside it, which has the latest saves, would be " +
        "lost with the container. Mount its folder instead",
    );
  }
  Deno.removeSync(probe);
}

function checkLog(header: Buffer): void {
  const magic = header.readUInt32BE(0);
  const word = (at: number): number =>
    magic & 1 ? header.readUInt32BE(at) : header.readUInt32LE(at);
  let [first, second] = [0, 0];
  for (let at = 0; at < 24; at += 8) {
    first = first + word(at) + second >>> 0;
    second = second + word(at + 4) + first >>> 0;
  }
  const isSound = (magic & ~1) === LOG_MAGIC && first === header.readUInt32BE(24) &&
    second === header.readUInt32BE(28);
  if (isSound) return;
  throw new InvalidData(
    "its log, the file that ends in -wal, is damaged. Restore a backup, or delete that file to " +
      "give up the latest saves",
  );
}
