import { assertEquals, assertMatch } from "@std/assert";
import { writeFile } from "node:fs/promises";
import { tempDir } from "../io/helpers.ts";
import { runDeno, startDeno } from "../support/process.ts";
import { taskArgs } from "./io_examples.ts";

Deno.test("the UDP example gets a reply to each request", async () => {
  assertEquals(await runDeno(taskArgs("example:udp")), {
    code: 0,
    stdout: "hello -> HELLO\nis anybody there? -> IS ANYBODY THERE?\ngoodbye -> GOODBYE\n",
    stderr: "",
  });
});

Deno.test("the TLS example echoes with no set-up", async () => {
  const { code, stdout, stderr } = await runDeno(taskArgs("example:tls"));
  assertEquals([code, stderr], [0, ""]);
  assertMatch(stdout, /^Connected to stcp:.*\nEcho: Nobody else can read this\n$/);
});

Deno.test("the file monitor counts changed files on other cores", async () => {
  using watched = tempDir();
  using drafts = tempDir();
  await using monitor = startDeno(taskArgs("example:files", "--path", watched.path));
  const { stdout } = monitor;
  await stdout.reach(1);
  async function reportOf(change: Promise<void>) {
    const count = stdout.entries.length;
    await change;
    return (await stdout.reach(count + 1))[count].replace(`${watched.path}/`, "");
  }
  // By rename, so that each save is one event however slow the machine is.
  async function save(name: string, bytes: Uint8Array | string) {
    await writeFile(`${drafts.path}/draft`, bytes);
    await Deno.rename(`${drafts.path}/draft`, `${watched.path}/${name}`);
  }

  assertEquals(await reportOf(save("a #1", "x y\r\nz")), "[core 1] create a #1: lines 2, words 3");
  assertEquals(await reportOf(save("b\x1b", "")), "[core 2] create b?: lines 0, words 0");
  assertMatch(await reportOf(save("a #1", Uint8Array.of(0x80))), /^\[core 1] change a #1: .*UTF-8/);
  assertEquals(await reportOf(Deno.remove(`${watched.path}/a #1`)), "[core 1] remove a #1: gone");
  monitor.child.kill("SIGINT");
  assertEquals((await monitor.ended).code, 0);
  assertEquals(monitor.stderr.entries, []);
});
