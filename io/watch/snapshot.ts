import { join } from "node:path";

/** How many entries of a directory are examined concurrently. */
const BATCH = 64;

/** What a look at the disk found. */
export interface Snapshot {
  /** For each file, a stamp that differs once it has changed. */
  readonly files: Map<string, string>;
  /** How many files and directories there were, which is what a look costs. */
  entries: number;
  directories: number;
  hasPipe: boolean;
  /** A file whose name is not UTF-8, so that no string is a path to it. */
  unnamable: string | undefined;
}

/**
 * Looks at the file at `path`, or all files below it. A link counts as a file, which changes with
 * the file that it leads to. Only with `follow`, and only at `path`, does one lead into a directory.
 */
export async function takeSnapshot(path: string, follow: boolean): Promise<Snapshot> {
  const snapshot: Snapshot = {
    files: new Map(),
    entries: 0,
    directories: 0,
    hasPipe: false,
    unnamable: undefined,
  };

  /** Gives whether it is a directory. */
  async function note(path: string, follow: boolean): Promise<boolean> {
    snapshot.entries++;
    const info = await (follow ? Deno.stat : Deno.lstat)(path).catch(ignoreAbsence);
    if (info === undefined) {
      if (path.includes("\ufffd") && !follow) snapshot.unnamable = path;
      return false;
    }
    if (info.isDirectory) return true;
    const target = info.isSymlink ? await Deno.stat(path).catch(ignoreAbsence) : undefined;
    snapshot.files.set(path, stampOf(info) + (target?.isFile ? stampOf(target) : ""));
    if (info.isFifo || target?.isFifo) snapshot.hasPipe = true;
    return false;
  }

  const directories = await note(path, follow) ? [path] : [];
  for (const directory of directories) {
    const entries = await Array.fromAsync(Deno.readDir(directory)).catch(ignoreAbsence) ?? [];
    for (let at = 0; at < entries.length; at += BATCH) {
      const paths = entries.slice(at, at + BATCH).map(({ name }) => join(directory, name));
      const areDirectories = await Promise.all(paths.map((path) => note(path, false)));
      directories.push(...paths.filter((_, index) => areDirectories[index]));
    }
  }
  snapshot.directories = directories.length;
  return snapshot;
}

/** `ctime`, which Deno has in whole seconds, catches a copy that keeps the size and `mtime`. */
function stampOf({ ino, size, birthtime, mtime, ctime }: Deno.FileInfo): string {
  return [ino, size, birthtime?.getTime(), mtime?.getTime(), ctime?.getTime(), ""].join();
}

const ABSENCES = ["NotFound", "NotADirectory", "FilesystemLoop", "PermissionDenied", "NotCapable"];

/** Files come and go while they are looked at, and some are not ours to see. */
export function ignoreAbsence(error: unknown): undefined {
  if (!ABSENCES.includes((error as Error).name)) throw error;
}
