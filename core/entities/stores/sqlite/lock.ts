/**
 * Keeps other processes off a store, until `release` or the end of the process.
 *
 * The lock is on a file of its own. SQLite's exclusive mode would keep out a backup too; and a
 * process that closes any handle of the database drops all the locks that SQLite has on it.
 */
export class Lock {
  readonly #path: string;
  readonly #file: Deno.FsFile;

  constructor(store: string) {
    const path = this.#path = `${store}-lock`;
    for (;;) {
      const file = this.#file = Deno.openSync(path, { write: true, create: true });
      const locked = file.tryLockSync(true);
      // Its last holder may have removed it since it was opened here.
      if (locked && isAt(file, path)) return;
      file.close();
      if (!locked) throw new Deno.errors.Busy("another process has it open");
    }
  }

  release(): void {
    try {
      Deno.removeSync(this.#path);
    } catch {
      // Left behind, it is as harmless as after a crash.
    }
    this.#file.close();
  }
}

function isAt(file: Deno.FsFile, path: string): boolean {
  try {
    return Deno.statSync(path).ino === file.statSync().ino;
  } catch (error) {
    if (error instanceof Deno.errors.NotFound) return false;
    throw error;
  }
}
