import { assertEquals, assertRejects } from "@std/assert";
import { DatabaseSync } from "node:sqlite";
import { tempDir } from "../support/temp_dir.ts";

/** The path of a store in a folder of its own. */
export function tempStore() {
  const dir = tempDir();
  const path = `${dir.path}/store.db`;
  return {
    dir: dir.path,
    path,
    /** Runs SQL on the file, as an operator's tool would. */
    sql(text: string) {
      const database = new DatabaseSync(path);
      try {
        return database.prepare(text).all().map((row) => ({ ...row }));
      } finally {
        database.close();
      }
    },
    /** The name and content of everything in the folder. */
    snapshot: () =>
      Object.fromEntries(
        [...Deno.readDirSync(dir.path)].filter(({ isFile }) => isFile).map((
          { name },
        ) => [name, Deno.readFileSync(`${dir.path}/${name}`).toBase64()]),
      ),
    [Symbol.dispose]: dir[Symbol.dispose],
  };
}

export async function assertKeyReused(call: () => PromiseLike<unknown>) {
  const error = await assertRejects(call, TypeError, "idempotency key");
  assertEquals(Reflect.get(error, "code"), "IDEMPOTENCY_KEY_REUSED");
}
