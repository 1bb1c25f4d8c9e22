import { assert, assertEquals, assertMatch, assertStringIncludes } from "@std/assert";
import { runDeno, startDeno } from "../support/process.ts";
import { tempDir } from "../support/temp_dir.ts";
import { range } from "../support/values.ts";

const RUN = ["run", "--allow-read", "--allow-write", "examples/pipeline/main.ts"];
const records = range(8000).map((id) => `{"id":${id},"name":"é${id}"}`);

async function convert(input: string | Uint8Array, ...flags: string[]) {
  using dir = tempDir();
  const [from, to] = [`${dir.path}/in`, `${dir.path}/out`];
  await Deno.writeFile(from, typeof input === "string" ? new TextEncoder().encode(input) : input);
  const { code, stderr } = await runDeno([...RUN, from, to, ...flags]);
  return { code, stderr, lines: (await Deno.readTextFile(to)).split("\n").slice(0, -1) };
}

const recordOf = (line: string) => line.slice(line.indexOf('"record":') + 9, -1);

Deno.test("the pipeline keeps every record, in order, as one thread would", async () => {
  const odd = ['{"b":1,"a":12345678901234567890}', '{ "a": 12345678901234567890, "b": 1 }'];
  const input = `\ufeff${[...odd, "", ...records].join("\r\n")}`;
  const { code, lines } = await convert(input, "--cores", "2");
  assertEquals([code, lines.map(recordOf)], [0, [...odd, ...records]]);
  const [first, second, third] = lines.map((line) => JSON.parse(line).fingerprint);
  assert(first === second && first !== third);
  assertEquals((await convert(input, "--cores", "0")).lines, lines);
});

Deno.test("the pipeline reports the first bad line by its number, and a file that is not UTF-8", async () => {
  const bad = await convert(records.with(5000, "{\x1b[2J").with(7000, "no").join("\n"));
  assertEquals(bad.code, 1);
  assertStringIncludes(bad.stderr, "line 5001 is not JSON");
  assertEquals(bad.lines.map(recordOf), records.slice(0, 5000));
  assert(!bad.stderr.includes("\x1b") && !bad.stderr.includes("Uncaught"), bad.stderr);
  const good = [...records.slice(0, 3000), '"\ufffd"'];
  const latin1 = await convert(
    Uint8Array.of(...new TextEncoder().encode(`${good.join("\n")}\n"`), 0xe9, 0x22, 0x0a, 0x31),
  );
  assertStringIncludes(latin1.stderr, "line 3002 is not UTF-8");
  assertEquals(latin1.lines.map(recordOf), good);
  assertStringIncludes((await convert(new Uint8Array([0xff, 0xfe, 0x31, 0]))).stderr, "UTF-8");
  assertStringIncludes((await convert("1\r2\r", "--cores", "0")).stderr, "save the file with LF");
});

Deno.test("the pipeline reports a line that takes too long, and keeps those before it", async () => {
  const poison = JSON.stringify("x".repeat(200_000));
  const { code, stderr, lines } = await convert(
    ["1", "2", poison, "4"].join("\n"),
    "--rounds",
    "1000000",
  );
  assertEquals([code, lines.map(recordOf)], [1, ["1", "2"]]);
  assertMatch(
    stderr,
    /^Converted 2 lines.*\n.*line 3 takes more than 2000 ms. The output is partial\n$/,
  );
});

Deno.test("Ctrl-C stops the pipeline at a whole line, with status 130", async () => {
  using dir = tempDir();
  const [from, to] = [`${dir.path}/in`, `${dir.path}/out`];
  // The first batch is quick, and fills the output's buffer. The rest would take minutes.
  const quick = `[${" ".repeat(200_000)}]\n`;
  await Deno.writeTextFile(from, quick + records.join("\n"));
  await Deno.writeTextFile(to, "");
  using watcher = Deno.watchFs(to);
  await using program = startDeno([...RUN, from, to, "--rounds", "1000000", "--cores", "2"]);
  for await (const _ of watcher) if ((await Deno.stat(to)).size > 0) break;
  program.child.kill("SIGINT");
  assertEquals((await program.ended).code, 130);
  assertMatch(
    program.stderr.entries.join("\n"),
    /^Converted 1 lines.*\n.*interrupted. The output is partial$/,
  );
  assertMatch(await Deno.readTextFile(to), /^\{.*"record":\[ +\]\}\n$/);
});

Deno.test("the pipeline makes its own input, and will not write over the one it is given", async () => {
  const { code, stdout, stderr } = await runDeno(RUN);
  assertEquals(code, 0, stderr);
  assertStringIncludes(stdout, '"record":{"id":0,');
  using dir = tempDir();
  await Deno.writeTextFile(`${dir.path}/in`, "1\n");
  assertEquals((await runDeno([...RUN, `${dir.path}/in`, `${dir.path}/./in`])).code, 2);
  assertStringIncludes((await runDeno([...RUN, dir.path, `${dir.path}/in`])).stderr, "directory");
  assertEquals(await Deno.readTextFile(`${dir.path}/in`), "1\n");
});
