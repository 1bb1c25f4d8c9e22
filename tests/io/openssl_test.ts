import { assertEquals, assertMatch, assertRejects } from "@std/assert";
import { connect, serve } from "../../io/mod.ts";
import { serveFor } from "../../io/openers.ts";
import { asVersion1, certify, fingerprintOf, type Identity } from "./certificates.ts";
import { ask, protocol, SerialOwner, tempDir, utf8 } from "./helpers.ts";
import { addressOf, ignore, openssl, runOpenssl } from "./openssl.ts";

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
  const address = await addressOf(server);
  const tls = { caCerts: [named.cert], serverName: "app.test" };
  await using client = await connect(`stcp://${address}`, { protocol, tls });
  assertEquals(await ask(client, "hello"), "olleh");
});

const root = await certify({ authority: true, name: "CN=root" });
const leaf = await certify({ issuer: root });
const ada = await certify({ issuer: root, name: "CN=ada" });
const strangers: Record<string, Identity> = {
  "self-signed": await certify(),
  expired: await certify({ issuer: root, days: [-2, -1] }),
  forged: await certify({ issuer: await certify({ authority: true, name: "CN=root" }) }),
  "for-servers": await certify({ issuer: root, usage: "serverAuth" }),
  "version-1": asVersion1(ada),
};

function folderOf(identities: Record<string, Identity>) {
  const directory = tempDir();
  for (const [name, { cert, key }] of Object.entries(identities)) {
    Deno.writeTextFileSync(`${directory.path}/${name}`, cert + key);
  }
  return directory;
}

for (const version of ["tls1_2", "tls1_3"]) {
  Deno.test(
    `over ${version}, only a good client certificate reaches a handler, also on a second visit`,
    { ignore },
    async () => {
      using directory = folderOf({ ada, ...strangers });
      const owner = new SerialOwner();
      const seen: string[] = [];
      await using server = await serveFor(owner, "stcp://127.0.0.1:0", {
        protocol,
        tls: { ...leaf, clientCaCerts: [root.cert] },
        onOpen: ({ tls }) => seen.push(`${tls!.version} ${tls!.peer!.subject}`),
        onMessage: (line, connection) => (seen.push(line), connection.close()),
      });
      const visit = (flags: string) =>
        runOpenssl(
          directory.path,
          `s_client -quiet -${version} -connect 127.0.0.1:${server.address.port}${flags}`,
          "hello\n",
        );

      assertMatch(await visit(""), /alert certificate required/);
      for (const name of Object.keys(strangers)) {
        const said = await visit(` -cert ${name}`);
        if (version === "tls1_2") {
          assertMatch(said, /alert (unknown ca|bad certificate|certificate expired)/);
        }
      }
      assertEquals(seen, []);

      await visit(" -cert ada -sess_out ada.session");
      await visit(" -sess_in ada.session");
      const visited = [`TLSv1.${version.at(-1)} CN=ada`, "hello"];
      assertEquals(seen.splice(0), [...visited, ...visited]);
      const stayOut = async (...names: string[]) => {
        for (const name of names) await visit(` -sess_in ${name}.session`);
        assertEquals(seen, []);
      };
      await server.setTls({ ...leaf, clientCaCerts: [strangers["self-signed"].cert] });
      await stayOut("ada");

      // Sessions that were let in under a laxer rule.
      await server.setTls({ ...leaf, clientCaCerts: [root.cert], verify: () => true });
      const lax = ["self-signed", "expired", "forged", "for-servers"];
      for (const name of lax) await visit(` -cert ${name} -sess_out ${name}.session`);
      assertEquals(seen.splice(0).length, 2 * lax.length);
      await server.setTls({ ...leaf, verify: undefined });
      await stayOut(...lax);
    },
  );

  Deno.test(
    `over ${version}, openssl s_server takes our client certificate`,
    { ignore },
    async () => {
      using directory = folderOf({ root, leaf });
      await using server = openssl(
        directory.path,
        `s_server -rev -${version} -accept 127.0.0.1:0 -cert leaf -CAfile root -Verify 1 -verify_return_error`,
      );
      const uri = `stcp://${await addressOf(server)}`;
      await using client = await connect(uri, { protocol, tls: { ...ada, caCerts: [root.cert] } });
      assertEquals(await ask(client, "hello"), "olleh");
      assertEquals(client.tls!.version, `TLSv1.${version.at(-1)}`);
      assertEquals(client.tls!.peer!.fingerprint256, fingerprintOf(leaf));
    },
  );
}

Deno.test(
  "a refused handshake sends its alert, and minVersion holds on both sides",
  { ignore },
  async () => {
    using directory = folderOf({ leaf });
    await using server = await serveFor(new SerialOwner(), "stcp://127.0.0.1:0", {
      protocol,
      tls: { ...leaf, alpnProtocols: ["a"], minVersion: "TLSv1.3", sni: { "b.test": leaf } },
    });
    const visit = (flags: string) =>
      runOpenssl(directory.path, `s_client ${flags} -connect 127.0.0.1:${server.address.port}`);
    assertMatch(await visit("-alpn b"), /alert no application protocol/);
    assertMatch(await visit("-tls1_2"), /alert protocol version/);
    assertMatch(await visit("-tls1_2 -servername b.test"), /alert protocol version/);

    await using old = openssl(
      directory.path,
      "s_server -rev -tls1_2 -accept 127.0.0.1:0 -cert leaf",
    );
    const uri = `stcp://${await addressOf(old)}`;
    const tls = { caCerts: [root.cert], minVersion: "TLSv1.3" } as const;
    await assertRejects(() => connect(uri, { protocol, tls }), Error, "check tls.minVersion");
  },
);

Deno.test("each kind of key either works or is refused by serve", { ignore }, async () => {
  using directory = tempDir();
  const run = (command: string) => runOpenssl(directory.path, command);
  const read = (name: string) => Deno.readTextFileSync(`${directory.path}/${name}`);
  const make = (name: string, kind: string, rest = "") =>
    run(
      `req -x509 -nodes -subj /CN=${name} -keyout ${name}.key -out ${name}.pem -newkey ${kind}${rest}`,
    );
  const curve = (name: string) => `ec -pkeyopt ec_paramgen_curve:${name}`;
  for (const kind of ["rsa:1024", curve("secp256k1"), curve("P-224"), "ed448"]) {
    await make("odd", kind);
    const tls = { cert: read("odd.pem"), key: read("odd.key") };
    await assertRejects(
      () => serve("stcp://127.0.0.1:0", { protocol, tls }),
      Deno.errors.InvalidData,
      "tls.",
    );
  }
  await make("odd", curve("P-256"), " -addext certificatePolicies=critical,1.2.3.4");
  const tls = { cert: read("odd.pem"), key: read("odd.key") };
  await assertRejects(
    () => serve("stcp://127.0.0.1:0", { protocol, tls }),
    Deno.errors.InvalidData,
    "tls.cert has a critical extension",
  );
  const pss = " -sigopt rsa_padding_mode:pss -sigopt rsa_pss_saltlen:digest";
  for (
    const [kind, signing] of [[curve("P-384"), ""], [curve("P-521"), " -sha512"], ["ed25519", ""], [
      "rsa:2048",
      pss,
    ]]
  ) {
    await make("ca", kind);
    const extensions = " -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE";
    await make("own", kind, ` -CA ca.pem -CAkey ca.key${extensions}${signing}`);
    const [own, authorities] = [{ cert: read("own.pem"), key: read("own.key") }, [read("ca.pem")]];
    await using server = await serve("stcp://127.0.0.1:0", {
      protocol,
      tls: { ...own, clientCaCerts: authorities },
      onMessage: (_, connection) => connection.send(connection.tls!.peer!.subject),
    });
    await using client = await connect(server.address.uri, {
      protocol,
      tls: { ...own, caCerts: authorities },
    });
    assertEquals(await ask(client, "who"), "CN=own", kind);
  }
});
