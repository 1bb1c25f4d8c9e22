import { assert, assertEquals, assertMatch, assertRejects } from "@std/assert";
import { type FileChange, watchFiles } from "../../io/mod.ts";
import { watchFilesFor } from "../../io/openers.ts";
import { Events, SerialOwner, tempDir } from "./helpers.ts";

Deno.test("a file is watched from before it exists, through replacements, to its removal", async () => {
  using directory = tempDir();
  const path = `${directory.path}/config é.json`;
  const changes = new Events<FileChange>();
  await using _watcher = await watchFiles(path, changes.push);
  const replace = () => {
    Deno.writeTextFileSync(`${path}.swp`, "new");
    Deno.renameSync(`${path}.swp`, path);
  };
  const steps = [
    ["create", () => Deno.writeTextFileSync(path, "first")],
    ["change", replace],
    ["change", replace],
    ["change", () => Deno.writeTextFileSync(path, "more", { append: true })],
    ["remove", () => Deno.removeSync(path)],
  ] as const;
  for (const [kind, step] of steps) {
    step();
    assertEquals(await changes.next(), { kind, path });
  }
});

Deno.test("a burst of writes gives few events, and a file that came and went gives none", async () => {
  using directory = tempDir();
  const changes = new Events<FileChange>();
  await using _watcher = await watchFiles(directory.path, changes.push);
  Deno.writeTextFileSync(`${directory.path}/brief`, "");
  Deno.removeSync(`${directory.path}/brief`);
  for (let i = 0; i < 300; i++) {
    Deno.writeTextFileSync(`${directory.path}/log`, "x", { append: true });
  }
  Deno.writeTextFileSync(`${directory.path}/last`, "");
  while (!(await changes.next()).path.endsWith("last"));
  assert(changes.all.length <= 4);
  assertEquals(
    new Set(changes.all.map(({ path }) => path.split("/").pop())),
    new Set(["log", "last"]),
  );
});

Deno.test("files in a directory that is moved in or out are reported, under the name that was given", async () => {
  using directory = tempDir();
  const at = (name: string) => `${directory.path}/${name}`;
  Deno.mkdirSync(at("real"));
  Deno.symlinkSync(at("real"), at("link"));
  Deno.mkdirSync(at("outside/deep"), { recursive: true });
  Deno.writeTextFileSync(at("outside/deep/a"), "");
  const changes = new Events<FileChange>();
  await using _watcher = await watchFiles(at("link"), changes.push);
  const path = at("link/inside/deep/a");
  Deno.renameSync(at("outside"), at("real/inside"));
  assertEquals(await changes.next(), { kind: "create", path });
  Deno.writeTextFileSync(path, "more");
  assertEquals(await changes.next(), { kind: "change", path });
  Deno.renameSync(at("real/inside"), at("outside"));
  assertEquals(await changes.next(), { kind: "remove", path });
});

Deno.test("a watcher outlives a throw in onChange, and says when its directory is gone", async () => {
  using directory = tempDir();
  const owner = new SerialOwner();
  const path = `${directory.path}/watched`;
  await assertRejects(
    () => watchFiles(`${path}/a`, () => {}),
    Deno.errors.NotFound,
    "check the path",
  );
  Deno.mkdirSync(path);
  const watcher = await watchFilesFor(owner, path, ({ kind }) => {
    throw new Error(kind);
  });
  Deno.writeTextFileSync(`${path}/a`, "");
  assertMatch(await owner.warnings.next(), /threw.*create/);
  Deno.removeSync(path, { recursive: true });
  assertMatch(await owner.warnings.next(), /threw.*remove/);
  assertEquals([(await watcher.closed).kind, owner.resources.size], ["error", 0]);
});

Deno.test("a watcher whose directory is replaced says so, rather than fall silent", async () => {
  using directory = tempDir();
  const watcher = await watchFilesFor(new SerialOwner(), directory.path, () => {});
  Deno.removeSync(directory.path);
  Deno.mkdirSync(directory.path);
  assertMatch((await watcher.closed).error!.message, /removed or moved/);
});
