import { assertEquals, assertMatch } from "@std/assert";
import { AsyncLocalStorage } from "node:async_hooks";
import { accept, adopt, connect, type Connection, serve, watchFiles } from "../../io/mod.ts";
import { ANY_PORT, Events, protocol, shell, take, tempDir } from "./helpers.ts";

const storage = new AsyncLocalStorage<string>();

for (const given of [undefined, "opener"]) {
  const open = <T>(action: () => T) => given ? storage.run(given, action) : action();
  const stores = new Events<string | undefined>();
  const note = () => {
    stores.push(storage.getStore());
    storage.enterWith("left behind");
  };

  Deno.test(`a callback sees the store of the call that opened it (${given}), and no other`, async () => {
    const opened = new Events<Connection<string>>();
    const options = {
      protocol,
      onOpen: (connection: Connection<string>) => (note(), opened.push(connection)),
      onMessage: note,
      onClose: note,
    };
    await using server = await open(() => serve(ANY_PORT, options));
    await using listener = await open(() =>
      accept(ANY_PORT, (socket) => (adopt(socket, options), note()))
    );
    await using datagrams = await open(() => serve("udp://127.0.0.1:0", options));
    for (const { address } of [server, listener]) {
      await using client = await connect(address.uri, { protocol });
      const accepted = await opened.next();
      for (const line of "ab") client.send(line);
      for (let i = address === server.address ? 1 : 0; i < 4; i++) await stores.next();
      storage.run("a request", () => accepted.abort());
      await stores.next();
    }
    await using client = await connect(datagrams.address.uri, { protocol });
    storage.run("a request", () => datagrams.sendTo(client.localAddress, "hi"));
    await take(client, 1);
    await stores.next();

    using directory = tempDir();
    await using _watcher = await open(() => watchFiles(directory.path, note));
    await shell(directory.path, "touch a b");
    await stores.next();
    await stores.next();
    assertEquals([stores.all, storage.getStore()], [Array(12).fill(given), undefined]);
  });
}

Deno.test("with no descriptor free, warnings are printed and a watcher carries on", async () => {
  using directory = tempDir();
  const from = (entry: string) => import.meta.resolve(`../../${entry}/mod.ts`);
  Deno.mkdirSync(`${directory.path}/w`);
  Deno.writeTextFileSync(
    `${directory.path}/main.ts`,
    `import { connect, serve, watchFiles } from "${from("io")}";
     import { lines } from "${from("protocols")}";
     const protocol = lines();
     const server = await serve("${ANY_PORT}", { protocol, onMessage() { throw new Error("bad"); } });
     const client = await connect(server.address.uri, { protocol });
     await watchFiles("w", ({ kind }) => (console.log(kind), Deno.exit()));
     // Deno keeps what it has parsed for a second.
     await new Promise((resolve) => setTimeout(resolve, 1200));
     const held: Deno.FsFile[] = [];
     const hoard = () => { try { for (;;) held.push(Deno.openSync("main.ts")); } catch { /* Full. */ } };
     const { warn } = console;
     console.warn = (...parts) => {
       hoard();
       warn(...parts);
       if (parts[1].includes("watching")) client.send("x");
       if (!parts[1].includes("threw")) return;
       for (const file of held) file.close();
       console.warn = warn;
       Deno.writeTextFileSync("w/f", "");
     };
     hoard();`,
  );
  const run = `NO_COLOR=1 "${Deno.execPath()}" run -A --no-config main.ts`;
  const output = await shell(
    directory.path,
    `"${Deno.execPath()}" cache -q --no-config main.ts; ulimit -n 64; ${run} 2>&1`,
  );
  assertMatch(output, /too many files are open.*threw: bad.*\bat .*\ncreate\n$/s);
});
