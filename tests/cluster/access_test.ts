import { nkeys } from "@nats-io/transport-node";
import { assert, assertEquals, assertRejects } from "@std/assert";
import { Buffer } from "node:buffer";
import { cli, refuses } from "../cli/support.ts";
import { asVersion1, certify, type Identity } from "../io/certificates.ts";
import { projectPath } from "../support/process.ts";
import { tempDir } from "../support/temp_dir.ts";
import { Flaky, Target } from "./actors.ts";
import { natsTest, startCable, startNats } from "./nats_server.ts";
import { eventually, spawnNode, startWorker, visit } from "./nodes.ts";

const issuer = await certify({ authority: true, name: "CN=root" });
const ca = issuer.cert;

const asOnWindows = (text: string) => `\ufeff${text.replaceAll("\n", "\r\n")}`;

async function startSecure(identity: Identity, { verify = false, config = "" } = {}) {
  using directory = tempDir();
  const files = Object.entries({ ...identity, ca }).map(([name, text]) => {
    Deno.writeTextFileSync(`${directory.path}/${name}`, text);
    return `${name}_file: "${directory.path}/${name}"`;
  });
  return await startNats({ config: `tls { ${files}, verify: ${verify}, timeout: 20 }\n${config}` });
}

natsTest("TLS options are passed on, and each side's refusal is explained", async () => {
  await using nats = await startSecure(await certify({ issuer }), { verify: true });
  const servers = `tls://localhost:${nats.port}`;
  const client = await certify({ issuer });
  await visit({ servers, tls: { ca, ...client } });
  await using plain = await startNats();
  const stranger = await certify();
  await Promise.all([
    assertRejects(() => visit({ servers, tls: client }), Error, "Cannot join"),
    assertRejects(() => visit({ servers, tls: { ca } }), Error, "requires a client certificate"),
    assertRejects(() => visit({ servers, tls: { ca, ...stranger } }), Error, "client certificate"),
    assertRejects(() => visit({ servers: `tls://127.0.0.1:${plain.port}` }), Error, "tls"),
  ]);
});

natsTest("the command line trusts the authority of --ca, and no other", async () => {
  await using nats = await startSecure(await certify({ issuer }));
  await using plain = await startNats();
  using directory = tempDir();
  const names = (text: string, url = `tls://localhost:${nats.port}`) => {
    Deno.writeTextFileSync(`${directory.path}/ca.pem`, text);
    return ["names", url, "--ca", `${directory.path}/ca.pem`];
  };
  assertEquals(await cli(...names(asOnWindows(ca))), "");
  await refuses(names((await certify({ authority: true })).cert), /certificate/);
  await refuses(names(ca, plain.url), /tls/i);
  await refuses(names(""), /--ca.* holds no PEM CERTIFICATE/);
});

natsTest("a certificate must be for the address or name that was dialled", async (t) => {
  const byAddress = await certify({ issuer, hosts: ["127.0.0.1"] });
  const byName = await certify({ issuer, hosts: ["localhost"] });
  await using addressed = await startSecure(byAddress);
  await using named = await startSecure(byName);
  const tls = { ca };

  await t.step("after the greeting", async () => {
    await visit({ servers: addressed.url, tls });
    await visit({ servers: `localhost:${named.port}`, tls });
    await assertRejects(() => visit({ servers: named.url, tls }), Error, "127.0.0.1 is not in");
    await assertRejects(
      () => visit({ servers: `localhost:${addressed.port}`, tls }),
      Error,
      "localhost",
    );
    await visit({ servers: [named.url, addressed.url], tls });
  });

  await t.step("when only the server asks for TLS", async () => {
    using directory = tempDir();
    const env = { NODE_EXTRA_CA_CERTS: `${directory.path}/ca`, DENO_CERT: `${directory.path}/ca` };
    await Deno.writeTextFile(env.DENO_CERT, ca);
    await using _node = await spawnNode(addressed, {}, env);
    await assertRejects(() => spawnNode(named, {}, env), Error, "127.0.0.1 is not in");
  });

  await t.step("with handshakeFirst", async () => {
    // Servers before 2.10.4 always greet first, so a proxy makes the handshake.
    await using nats = await startSecure(byAddress, { config: "allow_non_tls: true" });
    await using right = startCable(nats, byAddress);
    await using wrong = startCable(nats, byName);
    const first = { ca, handshakeFirst: true };
    await visit({ servers: right.url, tls: first });
    await assertRejects(() => visit({ servers: wrong.url, tls: first }), Error, "127.0.0.1 is not");
  });
});

natsTest("a certificate that has only the right names is refused", async () => {
  const impostor = await certify({ authority: true, name: "CN=root" });
  const below = async (root: Identity, shown = (middle: Identity) => middle) => {
    const middle = await certify({ issuer: root, authority: true });
    const own = await certify({ issuer: middle });
    return { ...own, cert: own.cert + shown(middle).cert };
  };
  const join = async (identity: Identity, refusal?: string) => {
    await using nats = await startSecure(identity);
    const options = { servers: `localhost:${nats.port}`, tls: { ca } };
    if (refusal === undefined) return await visit(options);
    // The second must not get by on the first one's session.
    for (const _ of [1, 2]) await assertRejects(() => visit(options), Error, refusal);
  };
  await join(asVersion1(await certify({ issuer: impostor, name: "CN=localhost" })), "version 1");
  await join(await below(impostor, asVersion1), "no authority in tls.ca");
  await join(await certify({ issuer: impostor, authority: true }), "certificate");
  for (const days of [[-2, -1], [1, 2]] as [number, number][]) {
    // With a stray byte after an extension.
    const extensions = { "2.5.29.31": "300000" };
    await join(await certify({ issuer, days, extensions }), "certificate");
    await join(await certify({ issuer, days, authority: true }), "certificate");
  }
  await join(await certify({ issuer: impostor, extensions: { "2.5.29.31": "300000" } }), "certif");
  await join(await certify({ issuer: await certify({ issuer }) }), "certificate");
  await join(await below(issuer));
  await join(issuer);
});

natsTest("a .creds file lets its user in, and no other", async () => {
  type Key = ReturnType<typeof nkeys.createUser>;
  const encode = (value: object) => Buffer.from(JSON.stringify(value)).toString("base64url");
  const jwt = (subject: Key, signer: Key, nats: object) => {
    const claims = {
      iss: signer.getPublicKey(),
      sub: subject.getPublicKey(),
      iat: 1,
      name: "test",
    };
    const text = `${encode({ typ: "JWT", alg: "ed25519-nkey" })}.${
      encode({ ...claims, nats: { version: 2, ...nats } })
    }`;
    return `${text}.${Buffer.from(signer.sign(Buffer.from(text))).toString("base64url")}`;
  };
  const unlimited = { subs: -1, data: -1, payload: -1 };
  const credsFrom = (account: Key) => {
    const user = nkeys.createUser();
    const parts = {
      "NATS USER JWT": jwt(user, account, { type: "user", ...unlimited }),
      "USER NKEY SEED": Buffer.from(user.getSeed()).toString(),
    };
    return Object.entries(parts)
      .map(([title, text]) => `-----BEGIN ${title}-----\n${text}\n------END ${title}------\n`)
      .join("\n");
  };
  const [operator, system, account] = [
    nkeys.createOperator(),
    nkeys.createAccount(),
    nkeys.createAccount(),
  ];
  const limits = { ...unlimited, conn: -1, disk_storage: -1, streams: -1, consumer: -1 };
  await using nats = await startNats({
    config: `operator: ${jwt(operator, operator, { type: "operator" })}
      system_account: ${system.getPublicKey()}
      resolver: MEMORY
      resolver_preload: {
        ${system.getPublicKey()}: ${jwt(system, operator, { type: "account" })}
        ${account.getPublicKey()}: ${jwt(account, operator, { type: "account", limits })}
      }`,
  });
  await visit({ servers: nats.url, creds: credsFrom(account) });
  const creds = credsFrom(nkeys.createAccount());
  const error = await assertRejects(
    () => visit({ servers: nats.url, creds }),
    Error,
    "credentials",
  );
  assert(!Deno.inspect(error).includes(creds.split("\n")[5]));

  using directory = tempDir();
  const names = (text: string) => {
    Deno.writeTextFileSync(`${directory.path}/user.creds`, text);
    return ["names", nats.url, "--creds", `${directory.path}/user.creds`];
  };
  assertEquals(await cli(...names(asOnWindows(credsFrom(account)))), "");
  await refuses(names(creds), /refused the credentials/);
  await refuses(names(ca), /--creds.* is no \.creds file/);
  await refuses(["names", nats.url, "--creds", `${directory.path}/none`], /--creds.*\/none/);
});

natsTest("the permissions in the manual are enough, and a missing one is named", async () => {
  const manual = await Deno.readTextFile(projectPath("docs/cluster.md"));
  const permissions = /^ *permissions: \{[^}]+\}/m.exec(manual)![0];
  const users = Object.entries({
    node: permissions,
    unescaped: permissions.replaceAll("my_5fapp", "my_app"),
    deaf: permissions.replace('"troupe.my_5fapp.node.*", ', ""),
  }).map(([user, rest]) => `{ user: ${user}, password: pass\n${rest}\n}`);
  await using nats = await startNats({ config: `authorization { users: [${users}] }` });
  const as = (user: string) => startWorker(nats, { namespace: "my_app", user, pass: "pass" });
  await using node = await as("node");
  const { cluster, engine } = node;
  const target = await engine.spawn(Target);
  await (await cluster.expose("group", target)).close();
  await cluster.expose("group", target, { group: true });
  assertEquals(await (await node.find("group")).ask.echo(1), 1);
  const queue = await cluster.queue<Flaky>("jobs");
  await queue.add.attempt("job", 1);
  const place = await queue.consume(await engine.spawn(Flaky), { maxAttempts: 1 });
  await (await eventually(async () => (await Array.fromAsync(queue.setAside()))[0])).discard();
  await place.close();
  assertEquals(engine.logs.entries.filter(({ message }) => message.includes("cannot")), []);
  await assertRejects(() => as("deaf"), Error, "may not subscribe to troupe.my_5fapp.node.*");
  await assertRejects(() => as("unescaped"), Error, "may not publish to $KV.troupe_my_5fapp.");
});
