import { dirname } from "node:path";
import { closeQuietly } from "../errors.ts";
import { ignoreAbsence } from "./snapshot.ts";

/**
 * The directory that a watch depends on: the watched directory, or that of the watched file. It is
 * tracked by path, so the watch follows a redirected link or a replaced directory.
 */
export class Root {
  /** Where the path led when last looked at, without links. */
  realPath = "";
  /** Whether it is the watched path itself. */
  readonly isWatched: boolean;
  readonly #path: string;
  #inode: number | null = null;
  /** Keeps its inode from being used again, so that a successor cannot pass for it. */
  #handle: Deno.FsFile | undefined;
  #closed = false;

  /** Rejects if there is no such directory. */
  static async open(watched: string): Promise<Root> {
    const info = await Deno.stat(watched).catch((error) => {
      if (error.name !== "NotFound") throw error;
    });
    const root = new Root(info?.isDirectory ? watched : dirname(watched), !!info?.isDirectory);
    await Deno.stat(root.#path);
    await root.check();
    return root;
  }

  private constructor(path: string, isWatched: boolean) {
    this.#path = path;
    this.isWatched = isWatched;
  }

  /** What has become of it since the last check. */
  async check(): Promise<"same" | "other" | "missing" | "removed"> {
    const info = await Deno.stat(this.#path).catch(ignoreAbsence);
    if (!info?.isDirectory) return "missing";
    if (!this.isWatched) return "same";
    const realPath = await Deno.realPath(this.#path).catch(ignoreAbsence);
    if (realPath === undefined) return "missing";
    const isSamePlace = realPath === this.realPath;
    if (isSamePlace && info.ino === this.#inode) return "same";
    if (isSamePlace && this.#handle?.statSync().nlink === 0) return "removed";
    // Windows cannot open a directory.
    const handle = await Deno.open(realPath).catch(() => undefined);
    this.#release();
    this.#handle = handle;
    if (this.#closed) this.#release();
    this.realPath = realPath;
    this.#inode = info.ino;
    return "other";
  }

  close(): void {
    this.#closed = true;
    this.#release();
  }

  #release(): void {
    if (this.#handle !== undefined) closeQuietly(this.#handle);
    this.#handle = undefined;
  }
}
