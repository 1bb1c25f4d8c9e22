// KILLS=100 kills the process that many times.

import { assert, assertEquals, assertMatch, assertRejects } from "@std/assert";
import { entities } from "@troupe/actors/entities";
import { startEngine } from "../support/engine.ts";
import { startDeno, startProcess } from "../support/process.ts";
import { range } from "../support/values.ts";
import { Box } from "./actors.ts";
import { tempStore } from "./support.ts";

const KILLS = Number(Deno.env.get("KILLS") ?? 3);
const SAVER = ["run", "-RW", "tests/entities/saver.ts"];

Deno.test("kill -9 loses no acknowledged save, and a second process is refused until then", async () => {
  using store = tempStore();
  await using engine = await startEngine({ cores: 1 });
  const open = () => entities(engine, Box, { name: "boxes", store: store.path });
  const acknowledged = range(16).map(() => 0);
  const enter = (line: string, most: number) => {
    const [key, count] = line.split(" ").map(Number);
    assert(count > acknowledged[key] && count <= acknowledged[key] + most, line);
    acknowledged[key] = count;
  };
  for (const kill of range(KILLS)) {
    const saver = startDeno([...SAVER, store.path, `${1 + kill % 3}`, "count"]);
    try {
      const lines = Math.ceil(Math.random() * 1000);
      await Promise.race([saver.stdout.reach(lines), saver.ended]);
      if (kill === 0) await assertRejects(open, Deno.errors.Busy, "another process has it open");
    } finally {
      await saver[Symbol.asyncDispose]();
    }
    assertEquals([(await saver.ended).signal, saver.stderr.entries], ["SIGKILL", []]);
    // Each kill may have come between a key's commit and its answer.
    for (const line of saver.stdout.entries) enter(line, 1 + kill);
  }
  const boxes = await open();
  for (const key of range(16)) enter(`${key} ${await boxes.get(`${key}`).ask.add(1)}`, 1 + KILLS);
  assertEquals(store.sql("PRAGMA integrity_check"), [{ integrity_check: "ok" }]);
});

Deno.test("a full disk fails the saves that do not fit, and loses none that did", async () => {
  using store = tempStore();
  // A limit on the size of files fails a write as a full disk does, and needs no privilege.
  const limited = ["-c", `trap '' XFSZ; ulimit -f 1024; exec "$@"`, "sh", Deno.execPath()];
  const [, ...saver] = SAVER;
  const flags = ["run", "--no-code-cache", ...saver];
  await using process = startProcess("sh", [...limited, ...flags, store.path, "1", "fill"]);
  assertEquals((await process.ended).code, 0, process.stderr.entries.join("\n"));
  const { together: [big, ...small], replaced, filled, lengths } = JSON.parse(
    process.stdout.entries[0],
  );
  assertMatch(big, /^Cannot save "big" of "boxes": .*disk/);
  assertEquals([small, replaced, lengths], [range(5).map(() => "saved"), true, [10, 20_000, null]]);

  await using engine = await startEngine({ cores: 1 });
  const boxes = await entities(engine, Box, { name: "boxes", store: store.path });
  assertEquals((await Array.fromAsync(boxes.keys())).length, 6 + filled);
  await boxes.get("big").ask.put(new Uint8Array(2_000_000));
});
