import { assertEquals } from "@std/assert";
import { connect, serve } from "../../io/mod.ts";
import { decodeStream } from "../../protocols/mod.ts";
import { certify } from "./certificates.ts";
import { ask, protocol, tempDir, utf8 } from "./helpers.ts";

function hasOpenssl(): boolean {
  try {
    return new Deno.Command("openssl", { args: ["version"] }).outputSync().success;
  } catch {
    return false;
  }
}

const ignore = !hasOpenssl();

function openssl(cwd: string, command: string): Deno.ChildProcess {
  const args = command.split(" ");
  return new Deno.Command("openssl", { cwd, args, stdin: "piped", stdout: "piped", stderr: "null" })
    .spawn();
}

for (const version of ["tls1_2", "tls1_3"]) {
  Deno.test(`openssl s_client is served over ${version}`, { ignore }, async () => {
    using directory = tempDir();
    const identity = await certify();
    await Deno.writeTextFile(`${directory.path}/ca.pem`, identity.cert);
    await using server = await serve("stcp://127.0.0.1:0", {
      protocol,
      tls: { ...identity, alpnProtocols: ["echo"] },
      onMessage(line, connection) {
        connection.send(`${connection.alpnProtocol} ${line}`);
        connection.close();
      },
    });
    const client = openssl(
      directory.path,
      `s_client -quiet -${version} -verify_return_error -CAfile ca.pem -alpn echo -connect 127.0.0.1:${server.address.port}`,
    );
    await ReadableStream.from([utf8("hello\n")]).pipeTo(client.stdin);
    const { code, stdout } = await client.output();
    assertEquals([code, stdout], [0, utf8("echo hello\n")]);
  });
}

Deno.test("openssl s_server picks its certificate by the name we send", { ignore }, async () => {
  using directory = tempDir();
  const [fallback, named] = [await certify(), await certify({ hosts: ["app.test"] })];
  await Deno.writeTextFile(`${directory.path}/a.pem`, fallback.cert + fallback.key);
  await Deno.writeTextFile(`${directory.path}/b.pem`, named.cert + named.key);
  await using server = openssl(
    directory.path,
    "s_server -rev -accept 127.0.0.1:0 -cert a.pem -servername app.test -cert2 b.pem -key2 b.pem",
  );
  let address;
  for await (
    const line of server.stdout.pipeThrough(decodeStream(protocol)).values({ preventCancel: true })
  ) {
    if ((address = /^ACCEPT (.+)/.exec(line)?.[1])) break;
  }
  const tls = { caCerts: [named.cert], serverName: "app.test" };
  await using client = await connect(`stcp://${address}`, { protocol, tls });
  assertEquals(await ask(client, "hello"), "olleh");
});
