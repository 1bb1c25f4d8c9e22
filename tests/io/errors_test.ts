import { assertEquals, assertMatch, assertRejects } from "@std/assert";
import { accept, connect, serve } from "../../io/mod.ts";
import { ANY_PORT, ask, protocol, runProgram, tempDir, unusedUri } from "./helpers.ts";

Deno.test("a bad URI is refused with what to write instead", async () => {
  const cases = [
    ["localhost:4000", "it is not a URI"],
    ["http://127.0.0.1:4000", "must be tcp, stcp, tls, udp, unix or file"],
    ["tcp://127.0.0.1", "needs a host and a port"],
    ["tcp://:4000", "needs a host and a port"],
    ["tcp://127.0.0.1:65536", "0 to 65535"],
    ["tcp://::1:4000", "[::1]"],
    ["tcp://127.0.0.1:4000/chat", "only a host and a port"],
    ["unix://", "needs a path"],
    ["unix:///100%", "%25"],
    ["file://data.txt", "absolute path"],
    ["file:///a#b", "%23"],
  ];
  for (const [uri, advice] of cases) {
    await assertRejects(() => connect(uri, { protocol }), TypeError, advice);
    await assertRejects(() => serve(uri, { protocol }), TypeError, advice);
  }
});

Deno.test("options that cannot work are refused by name", async () => {
  using directory = tempDir();
  const file = `file://${directory.path}/a`;
  const cases: [() => Promise<unknown>, string][] = [
    [() => serve(ANY_PORT, undefined as never), "without a protocol"],
    [() => serve(ANY_PORT, { protocol, idleTimeout: -1 }), "idleTimeout"],
    [() => serve(ANY_PORT, { protocol, idleTimeout: 2 ** 31 }), "idleTimeout"],
    [() => serve(ANY_PORT, { protocol, maxConnections: 1.5 }), "maxConnections"],
    [() => serve(ANY_PORT, { protocol, onMessage: 1 as never }), "onMessage"],
    [() => serve(ANY_PORT, { protocol, datagram: true }), "use udp://"],
    [() => serve(file, { protocol }), "use connect()"],
    [() => accept("udp://127.0.0.1:0", () => {}), "use serve()"],
    [() => connect(ANY_PORT, { protocol }), "port 0"],
    [() => connect(file, { protocol, mode: "w" as never }), '"read", "write" or "append"'],
    [() => connect(file, { protocol, reconnect: true }), "reconnect"],
  ];
  for (const [attempt, advice] of cases) await assertRejects(attempt, Error, advice);
});

Deno.test("what the system refuses keeps its class and gains a remedy", async () => {
  using directory = tempDir();
  const { AddrInUse, ConnectionRefused, IsADirectory, NotFound } = Deno.errors;
  for (const uri of [ANY_PORT, "udp://127.0.0.1:0", `unix://${directory.path}/s`]) {
    await using server = await serve(uri, { protocol });
    await assertRejects(
      () => serve(server.address.uri, { protocol }),
      AddrInUse,
      "already in use; stop",
    );
  }
  const unused = await unusedUri();
  await assertRejects(
    () => connect(unused, { protocol }),
    ConnectionRefused,
    `${unused}: the connection was refused; check`,
  );
  await assertRejects(
    () => connect(`unix://${directory.path}/s`, { protocol }),
    NotFound,
    "check the path",
  );
  await assertRejects(
    () => connect(`file://${directory.path}/a`, { protocol }),
    NotFound,
    "check the path",
  );
  await assertRejects(
    () => connect(`file://${directory.path}`, { protocol }),
    IsADirectory,
    "name a file",
  );
});

Deno.test("a missing permission names its flag, also with reconnect", async () => {
  using directory = tempDir();
  const output = await runProgram(
    `const report = (error) => console.log(error.message);
     await serve("${ANY_PORT}", { protocol }).catch(report);
     await serve("udp://127.0.0.1:0", { protocol }).catch(report);
     await connect("${await unusedUri()}", { protocol, reconnect: true }).catch(report);
     await connect("file://${directory.path}/a", { protocol, mode: "write" }).catch(report);
     await watchFiles("${directory.path}", () => {}).catch(report);`,
    [],
  );
  assertEquals(output.map((line) => /--allow-(\w+)/.exec(line)?.[1]), [
    "net",
    "net",
    "net",
    "write",
    "read",
  ]);
});

Deno.test("without the unstable flag, what needs it throws and the process lives", async () => {
  using directory = tempDir();
  const output = await runProgram(
    `const report = (error) => console.log(error.message);
     await serve("${ANY_PORT}", { protocol, reusePort: true }).catch(report);
     await accept("${ANY_PORT}", () => {}, { reusePort: true }).catch(report);
     await serve("unix://${directory.path}/s", { protocol, datagram: true }).catch(report);`,
    ["--allow-net", "--allow-read", "--allow-write"],
  );
  assertEquals(output.length, 3);
  for (const line of output) assertMatch(line, /add "unstable": \["net"\]/);
});

Deno.test("with reusePort, two servers share a port and both get clients", {
  ignore: Deno.build.os !== "linux",
}, async () => {
  const named = (uri: string, name: string) =>
    serve(uri, { protocol, reusePort: true, onMessage: (_, connection) => connection.send(name) });
  await using first = await named(ANY_PORT, "first");
  await using _second = await named(first.address.uri, "second");
  const answered = new Set<string>();
  for (let i = 0; i < 200 && answered.size < 2; i++) {
    await using client = await connect(first.address.uri, { protocol });
    answered.add(await ask(client, "who"));
  }
  assertEquals([...answered].sort(), ["first", "second"]);
});
