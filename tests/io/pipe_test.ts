import { assert, assertEquals } from "@std/assert";
import { connect } from "../../io/mod.ts";
import { closeEvents, MIB, protocol, runProgram, shell, take, tempDir } from "./helpers.ts";

async function fifo() {
  const directory = tempDir();
  await shell(directory.path, "mkfifo pipe");
  return { ...directory, uri: `file://${directory.path}/pipe` };
}

Deno.test("megabytes pass through a pipe whole, whichever end opens first", async () => {
  using pipe = await fifo();
  const sent = ["a", "x".repeat(2 * MIB), "", "z"];
  const write = async () => {
    const writer = await connect(pipe.uri, { protocol, mode: "write" });
    for (const line of sent) writer.send(line);
    assertEquals(await writer.close(), { kind: "local", unsent: 0 });
    return [];
  };
  const read = async () => await Array.fromAsync(await connect(pipe.uri, { protocol }));
  for (const order of [[write, read], [read, write]]) {
    const received = await Promise.all(order.map((open) => open()));
    assert(received.flat().join() === sent.join());
  }
});

Deno.test("a writer whose reader leaves is closed, and says what it dropped", async () => {
  using pipe = await fifo();
  const reading = shell(pipe.path, "head -c 10 pipe");
  const closes = closeEvents();
  const writer = await connect(pipe.uri, { protocol, mode: "write", onClose: closes.push });
  writer.send("x".repeat(MIB));
  await reading;
  const { kind, error, unsent } = await closes.next();
  assertEquals([kind, error?.name, writer.send("more")], ["peer", "BrokenPipe", false]);
  assert(unsent > 0);
  assertEquals(await writer.closed, closes.all[0]);
});

Deno.test("a reader that has closed takes nothing from the next one", async () => {
  using pipe = await fifo();
  const [first, writer] = await Promise.all([
    connect(pipe.uri, { protocol }),
    connect(pipe.uri, { protocol, mode: "append" }),
  ]);
  await using second = await connect(pipe.uri, { protocol });
  await first.close();
  writer.send("for the second");
  await writer.close();
  assertEquals(await take(second, 1), ["for the second"]);
});

Deno.test("nothing that waited on a pipe keeps the process alive", async () => {
  using pipe = await fifo();
  const prelude = `const open = (options) => connect("${pipe.uri}", { protocol, ...options });
    const lonely = (mode) => open({ mode, connectTimeout: 50 }).catch(({ name }) => console.log(name));`;
  const output = await runProgram(
    `${prelude}
     await lonely("read");
     await lonely("write");
     const [reader, writer] = await Promise.all([open(), open({ mode: "write", closeTimeout: 50 })]);
     writer.send("x".repeat(${MIB}));
     console.log((await writer.close()).kind, (await reader.close()).kind);`,
    ["--allow-read", "--allow-write"],
  );
  assertEquals(output, ["TimedOut", "TimedOut", "timeout local"]);
  const writeOnly = await runProgram(
    `${prelude}
     await lonely("write");
     for (const line of "ab") {
       await using log = await connect("file://${pipe.path}/log", { protocol, mode: "append" });
       log.send(line);
     }`,
    ["--allow-write"],
  );
  assertEquals([writeOnly, Deno.readTextFileSync(`${pipe.path}/log`)], [["TimedOut"], "a\nb\n"]);
});

Deno.test("a pipe without a name is read to its end, even if its writer has gone", async () => {
  const from = (entry: string) => import.meta.resolve(`../../${entry}/mod.ts`);
  using directory = tempDir();
  Deno.writeTextFileSync(
    `${directory.path}/main.js`,
    `import { connect } from "${from("io")}";
     import { lines } from "${from("protocols")}";
     console.log((await Array.fromAsync(await connect("file:///dev/stdin", { protocol: lines() }))).join());`,
  );
  const run = `"${Deno.execPath()}" run -A --no-config main.js`;
  assertEquals(await shell(directory.path, `printf 'a\\nb' | ${run}; true | ${run}`), "a,b\n\n");
});
