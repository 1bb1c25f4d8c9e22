// Stores that cannot be opened, in the cases that are slow or need more than a folder.

import { assertEquals, assertMatch, assertRejects } from "@std/assert";
import { entities } from "@troupe/actors/entities";
import { DatabaseSync } from "node:sqlite";
import { Box } from "../entities/actors.ts";
import { tempStore } from "../entities/support.ts";
import { startEngine } from "../support/engine.ts";
import { projectPath } from "../support/process.ts";

Deno.test("a store that an SQLite tool has locked is busy", async () => {
  await using engine = await startEngine({ cores: 1 });
  const locks = ["BEGIN IMMEDIATE", "PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE"];
  await Promise.all(locks.map(async (lock) => {
    using store = tempStore();
    const open = () => entities(engine, Box, { name: "boxes", store: store.path });
    await (await open()).close();
    const tool = new DatabaseSync(store.path);
    tool.exec(lock);
    await assertRejects(open, Deno.errors.Busy, "another program has locked it");
    tool.close();
    await (await open()).close();
  }));
});

/** Runs a script with mounts of its own, which end with it. */
function unshared(script: string, ...args: string[]) {
  const command = ["--map-root-user", "--mount", "sh", "-c", script, "sh", ...args];
  return new Deno.Command("unshare", { args: command, cwd: projectPath() }).outputSync();
}

function canMount() {
  try {
    return unshared("true").success;
  } catch {
    return false;
  }
}

Deno.test(
  { name: "a store that is mounted as a single file is refused", ignore: !canMount() },
  () => {
    using store = tempStore();
    for (const file of [store.path, `${store.dir}/outside.db`]) Deno.writeTextFileSync(file, "");
    const before = store.snapshot();
    const script =
      'mount --bind "$1" "$2" && exec "$3" run -A tests/entities/saver.ts "$2" 1 count';
    const { stderr } = unshared(script, `${store.dir}/outside.db`, store.path, Deno.execPath());
    assertMatch(new TextDecoder().decode(stderr), /InvalidData: .*mounted as a single file/);
    assertEquals(store.snapshot(), before);
  },
);
