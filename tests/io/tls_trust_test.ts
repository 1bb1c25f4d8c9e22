import { assertEquals, assertMatch, assertRejects } from "@std/assert";
import { X509Certificate } from "node:crypto";
import {
  accept,
  type ClientTlsOptions,
  connect,
  type PeerCertificate,
  serve,
  type ServerTlsOptions,
} from "../../io/mod.ts";
import { serveFor } from "../../io/openers.ts";
import { judgePeer } from "../../io/transport/trust.ts";
import { asVersion1, certify, fingerprintOf, type Identity, misencoded } from "./certificates.ts";
import { ANY_PORT, ask, echo, protocol, runProgram, SerialOwner, tempDir } from "./helpers.ts";

const SECURE = "stcp://127.0.0.1:0";
const root = await certify({ authority: true, name: "CN=root" });
const leaf = await certify({ issuer: root, name: "CN=server" });
const ada = await certify({ issuer: root, name: "O=Example, CN=ada", hosts: ["ada.test", "::1"] });
const stranger = await certify();
const trusting = { caCerts: [root.cert] };
const demanding = { ...leaf, clientCaCerts: [root.cert] };

/** Gives "accepted", or the server's warning, with nothing having reached a callback. */
async function serverSays(serverTls: ServerTlsOptions, tls: ClientTlsOptions): Promise<string> {
  const owner = new SerialOwner();
  await using server = await serveFor(owner, SECURE, {
    protocol,
    tls: serverTls,
    onOpen: () => owner.warnings.push("accepted"),
  });
  await using _client = await connect(server.address.uri, {
    protocol,
    tls: { ...trusting, ...tls },
  })
    .catch(() => undefined);
  const said = await owner.warnings.next();
  assertEquals(owner.warnings.all, [said]);
  return said;
}

async function visit(serverTls: ServerTlsOptions, tls: ClientTlsOptions): Promise<void> {
  await using server = await serveFor(new SerialOwner(), SECURE, {
    protocol,
    tls: serverTls,
    onMessage: echo,
  });
  await using client = await connect(server.address.uri, { protocol, tls });
  assertEquals(await ask(client, "hi"), "hi");
}

Deno.test("both sides learn what was agreed, and who the other is", async () => {
  await using server = await serve(SECURE, { protocol, tls: demanding, onMessage: echo });
  const tls = { ...ada, ...trusting, serverName: "localhost" };
  await using client = await connect(server.address.uri, { protocol, tls });
  await ask(client, "hi");
  const [{ tls: seen }] = server.connections;
  const { raw, validTo } = new X509Certificate(ada.cert);
  assertEquals(seen, {
    version: "TLSv1.3",
    cipher: client.tls!.cipher,
    serverName: "localhost",
    peer: {
      subject: "O=Example\nCN=ada",
      issuer: "CN=root",
      altNames: ["ada.test", "::1"],
      validTo: new Date(validTo),
      fingerprint256: fingerprintOf(ada),
      raw: new Uint8Array(raw),
    },
  });
  assertMatch(client.tls!.cipher, /^TLS_\w+_SHA\d+$/);
  assertEquals([client.tls!.serverName, client.tls!.peer!.subject], ["localhost", "CN=server"]);
});

Deno.test("a server says why it refused a client's certificate", async () => {
  const intermediate = await certify({ issuer: root, authority: true });
  const below = await certify({ issuer: intermediate });
  const belowLeaf = await certify({ issuer: ada });
  const cases: [ClientTlsOptions, RegExp][] = [
    [{ ...below, cert: below.cert + intermediate.cert }, /^accepted/],
    [{}, /has no certificate/],
    [stranger, /not trusted; add its authority to tls.clientCaCerts/],
    [below, /send any intermediate/],
    [{ ...belowLeaf, cert: belowLeaf.cert + ada.cert }, /not trusted/],
    [await certify({ issuer: root, usage: "serverAuth" }), /clientAuth/],
    [await certify({ issuer: root, days: [-2, -1] }), /has expired/],
    [await certify({ issuer: root, days: [1, 2] }), /not valid yet/],
    [asVersion1(ada), /version 1/],
  ];
  for (const [tls, expected] of cases) assertMatch(await serverSays(demanding, tls), expected);
});

Deno.test("a trusted certificate that is no authority stands for itself alone", async () => {
  const signed = await certify({ issuer: stranger });
  const pinning = { ...leaf, clientCaCerts: [stranger.cert] };
  assertEquals(await serverSays(pinning, stranger), "accepted");
  for (const cert of [signed.cert, signed.cert + stranger.cert]) {
    assertMatch(await serverSays(pinning, { ...signed, cert }), /is no authority/);
  }
  await assertRejects(() => visit(signed, { caCerts: [stranger.cert] }), Error, "is no authority");
});

Deno.test("a trusted authority signs only within its limits, which verify may overrule", async () => {
  const cases: [Parameters<typeof certify>[0], string][] = [
    [{ days: [-2, -1] }, "has expired"],
    [{ pathLength: 0 }, "has more authorities below it"],
    [{ usage: "clientAuth" }, "has an extendedKeyUsage without serverAuth"],
    [{ extensions: { "2.5.29.15": "03020780" } }, "has a keyUsage without keyCertSign"],
  ];
  for (const [limits, reason] of cases) {
    const limited = await certify({ authority: true, name: "CN=root", ...limits });
    const middle = await certify({ issuer: limited, authority: true });
    const { cert, key } = await certify({ issuer: middle });
    const [server, caCerts] = [{ cert: cert + middle.cert, key }, [limited.cert]];
    await assertRejects(() => visit(server, { caCerts }), Error, `its signer "CN=root" ${reason}`);
    await visit(server, { caCerts, verify: (_, problem) => problem !== undefined });
    // It does not get in the way of a sound authority of the same name.
    await visit(leaf, { caCerts: [limited.cert, root.cert] });
  }
});

Deno.test("a client whose certificate is refused gets an error, and not an empty reply", async () => {
  await using server = await serveFor(new SerialOwner(), SECURE, {
    protocol,
    tls: demanding,
    onMessage: (_, connection) => connection.abort(),
  });
  const replyTo = async (identity: Identity, request?: string) => {
    const tls = { ...trusting, ...identity };
    await using client = await connect(server.address.uri, { protocol, tls });
    if (request !== undefined) client.send(request);
    return await Array.fromAsync(client);
  };
  for (const request of ["hi", undefined]) {
    await assertRejects(() => replyTo(stranger, request), Deno.errors.InvalidData, "refuses the");
  }
  assertEquals(await replyTo(ada, "hi"), []);
});

Deno.test("a client refuses a forged chain that has only the right names", async () => {
  const fakeRoot = await certify({ authority: true, name: "CN=root" });
  const intermediate = await certify({ issuer: fakeRoot, authority: true });
  const below = await certify({ issuer: intermediate });
  // The root's name comes only after the certificates that are looked at for a path.
  const long = [asVersion1(intermediate)];
  let issuer = intermediate;
  while (long.length < 12) long.unshift(issuer = await certify({ issuer, authority: true }));
  const farBelow = await certify({ issuer });
  const forgeries = [
    { ...farBelow, cert: farBelow.cert + long.map(({ cert }) => cert).join("") },
    asVersion1(leaf),
    await certify({ issuer: fakeRoot }),
    { ...below, cert: below.cert + asVersion1(intermediate).cert },
  ];
  for (const forged of forgeries) {
    for (const onlyCaCerts of [false, true]) {
      await assertRejects(
        () => visit(forged, { ...trusting, onlyCaCerts }),
        Deno.errors.InvalidData,
        "server's certificate",
      );
    }
  }
  await assertRejects(() => visit(asVersion1(leaf), { verify: () => true }), Error, "version 1");
});

// Neither Deno nor openssl will present one, so this has no handshake.
Deno.test("a misencoded copy of a good certificate is refused, whatever verify says", async () => {
  const trust = {
    peer: "server",
    authorities: [],
    withDefaults: true,
    verify: () => true,
  } as const;
  const judge = ({ cert }: Identity) => {
    const der = Uint8Array.fromBase64(cert.replace(/-.*-/g, ""));
    return judgePeer(trust, [der], undefined);
  };
  assertEquals((await judge(leaf)).subject, "CN=server");
  const withStrayBytes = await certify({ issuer: root, extensions: { "2.5.29.31": "30000500" } });
  for (const copy of [...misencoded(leaf), withStrayBytes]) {
    await assertRejects(() => judge(copy), Deno.errors.InvalidData, "cannot be used");
  }
});

Deno.test("an intermediate cannot shed its limits by being misencoded", async () => {
  const early = await certify({ issuer: root, authority: true, days: [1, 2] });
  const below = await certify({ issuer: early });
  for (const { cert } of [...misencoded(early), asVersion1(early)]) {
    for (const rest of [cert, cert + early.cert, early.cert + cert]) {
      const chain = { ...below, cert: below.cert + rest };
      await assertRejects(() => visit(chain, trusting), Deno.errors.InvalidData, "server's cert");
      assertMatch(await serverSays(demanding, chain), /client's certificate/);
    }
  }
});

Deno.test("an intermediate's limits hold where the platform gives up on the chain", async () => {
  const der = (tag: string, hex: string) => tag + Uint8Array.of(hex.length / 2).toHex() + hex;
  const dns = (name: string) => der("82", new TextEncoder().encode(name).toHex());
  const names = (tag: string, base: string) => ({
    extensions: { "2.5.29.30": der("30", der(tag, der("30", base))) },
  });
  const [PERMITTED, EXCLUDED] = ["a0", "a1"];
  const cases: [Parameters<typeof certify>[0], boolean][] = [
    [{ usage: "serverAuth", pathLength: 1 }, true],
    [names(PERMITTED, dns("LocalHost")), true],
    [names(PERMITTED, dns("")), true],
    [names(EXCLUDED, dns("host")), true],
    [names(EXCLUDED, der("87", "0a000000ff000000")), true],
    [{ usage: "clientAuth" }, false],
    [{ pathLength: 0 }, false],
    [{ days: [1, 2] }, false],
    [names(PERMITTED, dns("example.com")), false],
    [names(PERMITTED, dns(".localhost")), false],
    [names(EXCLUDED, dns("localhost")), false],
    [names(PERMITTED, der("87", "0a000000ff000000")), false],
    [names(EXCLUDED, der("87", "7f000000ff000000")), false],
  ];
  for (const [limits, isAllowed] of cases) {
    const limited = await certify({ issuer: root, authority: true, ...limits });
    // Its holder issues one with a stray byte after an extension.
    const extensions = isAllowed ? undefined : { "2.5.29.31": "300000" };
    const issuer = await certify({ issuer: limited, authority: true, extensions });
    const { cert, key } = await certify({ issuer });
    const visiting = () => visit({ cert: cert + issuer.cert + limited.cert, key }, trusting);
    if (isAllowed) await visiting();
    else await assertRejects(visiting, Deno.errors.InvalidData, "not trusted");
  }
});

Deno.test("a client that refuses a server tells it why, and shows no certificate of its own", async () => {
  const asked: PeerCertificate[] = [];
  const server = { ...stranger, verify: (peer: PeerCertificate) => asked.push(peer) > 0 };
  assertMatch(await serverSays(server, ada), /refused our certificate/);
  assertEquals(asked, []);
});

Deno.test("verify has the last word on either side, given the ordinary verdict", async () => {
  const problems: (string | undefined)[] = [];
  const pin = (peer: PeerCertificate, problem?: Error) => {
    problems.push(problem?.message.split(";")[0]);
    return Promise.resolve(peer.fingerprint256 === fingerprintOf(stranger));
  };
  await visit(stranger, { verify: pin });
  await visit(stranger, { caCerts: [stranger.cert], serverName: "other.test", verify: pin });
  await assertRejects(() => visit(leaf, { ...trusting, verify: pin }), Error, "only true accepts");
  assertEquals(await serverSays({ ...leaf, verify: pin }, stranger), "accepted");
  assertMatch(await serverSays({ ...demanding, verify: pin }, ada), /gave false/);
  assertMatch(await serverSays({ ...leaf, verify: pin }, {}), /has no certificate/);
  assertEquals(problems, [
    "the server's certificate is not trusted",
    `the server's certificate is for another host name than "other.test"`,
    undefined,
    "the client's certificate is not trusted",
    undefined,
  ]);
});

Deno.test("a verify that gives anything but true, throws or never ends refuses", async () => {
  for (
    const verify of [
      () => 1,
      () => "true",
      () => {},
      () => Promise.reject(0),
      () => JSON.parse(""),
    ]
  ) {
    await assertRejects(
      () => visit(leaf, { ...trusting, verify: verify as never }),
      Error,
      "tls.verify",
    );
    assertMatch(await serverSays({ ...demanding, verify: verify as never }, ada), /tls\.verify/);
  }
  await using server = await serveFor(new SerialOwner(), SECURE, { protocol, tls: leaf });
  const tls = { verify: () => new Promise<boolean>(() => {}) };
  await assertRejects(
    () => connect(server.address.uri, { protocol, tls, handshakeTimeout: 100 }),
    Deno.errors.TimedOut,
  );
});

Deno.test("a verify that is still pending does not outlive its server", async () => {
  const output = await runProgram(
    `const asked = Promise.withResolvers();
     const verify = () => new Promise(() => asked.resolve());
     const tls = ${JSON.stringify(leaf)};
     const options = { protocol, handshakeTimeout: 600_000, tls: { ...tls, verify } };
     const server = await serve("${SECURE}", options);
     const client = await connect(server.address.uri, {
       protocol,
       tls: { ...tls, verify: () => true },
     });
     await asked.promise;
     await server.close();
     console.log((await client.closed).kind);
     Deno.unrefTimer(setTimeout(() => (console.log("still alive"), Deno.exit()), 5000));`,
    ["--allow-net=127.0.0.1"],
  );
  assertEquals(output, ["error"], "the client was never let in");
});

Deno.test("caCerts adds to Deno's own authorities, and onlyCaCerts replaces them", async () => {
  using directory = tempDir();
  Deno.writeTextFileSync(`${directory.path}/root.pem`, root.cert);
  await using server = await serveFor(new SerialOwner(), SECURE, { protocol, tls: leaf });
  const output = await runProgram(
    `for (const onlyCaCerts of [false, true]) {
       const tls = { caCerts: [${JSON.stringify(stranger.cert)}], onlyCaCerts };
       console.log(await connect("${server.address.uri}", { protocol, tls })
         .then((client) => client.close().then(() => "trusted"), (error) => error.name));
     }`,
    ["--allow-net=127.0.0.1", `--cert=${directory.path}/root.pem`],
  );
  assertEquals(output, ["trusted", "InvalidData"]);
});

Deno.test("sni picks a certificate by name, then by wildcard, and still checks the client", async () => {
  const [exact, wild, idn] = await Promise.all(
    ["a.shop.test", "*.shop.test", "xn--bcher-kva.test"].map((host) =>
      certify({ issuer: root, hosts: [host] })
    ),
  );
  const tls = {
    ...demanding,
    sni: { "*.shop.test": wild, "A.shop.test": exact, "bücher.test": idn },
  };
  await using server = await serveFor(new SerialOwner(), SECURE, {
    protocol,
    tls,
    onMessage: echo,
  });
  const cases = [
    ["a.shop.test", exact],
    ["B.Shop.Test.", wild],
    ["xn--bcher-kva.test", idn],
    ["shop.test", leaf],
    ["x.y.shop.test", leaf],
    ["constructor", leaf],
    ["127.0.0.1", leaf],
  ] as const;
  for (const [serverName, expected] of cases) {
    const verify = (_: unknown, problem?: Error) => expected === leaf || problem === undefined;
    await using client = await connect(server.address.uri, {
      protocol,
      tls: { ...ada, ...trusting, serverName, verify },
    });
    assertEquals(client.tls!.peer!.fingerprint256, fingerprintOf(expected), serverName);
    assertEquals(await ask(client, "hi"), "hi");
  }
  assertMatch(await serverSays(tls, { ...stranger, serverName: "a.shop.test" }), /not trusted/);
  assertMatch(await serverSays(tls, { serverName: "a.shop.test" }), /no certificate/);
  await assertRejects(
    () => visit(wild, { ...trusting, serverName: "x.y.shop.test" }),
    Error,
    "another host",
  );
});

Deno.test("setTls renews for new peers, keeps the old ones, and changes nothing else", async () => {
  const owner = new SerialOwner();
  const [second, third] = [await certify({ issuer: root }), await certify({ issuer: root })];
  await using server = await serveFor(owner, SECURE, { protocol, tls: demanding, onMessage: echo });
  const dial = (tls: ClientTlsOptions = ada) =>
    connect(server.address.uri, { protocol, tls: { ...trusting, ...tls } });
  await using old = await dial();
  await Promise.all([server.setTls(second), server.setTls(third)]);
  await assertRejects(
    () => server.setTls({ cert: second.cert, key: third.key }),
    Error,
    "does not match",
  );
  await using fresh = await dial();
  assertEquals(fresh.tls!.peer!.fingerprint256, fingerprintOf(third));
  assertEquals([await ask(old, "a"), await ask(fresh, "b")], ["a", "b"]);
  await using _nameless = await dial({});
  assertMatch(await owner.warnings.next(), /no certificate/);
  await server.setTls({ clientCaCerts: undefined });
  await using admitted = await dial({});
  assertEquals(await ask(admitted, "c"), "c");
});

Deno.test("a listener renews too, and its sockets tell their peer", async () => {
  const peer = Promise.withResolvers<string>();
  await using listener = await accept(SECURE, (socket) => {
    peer.resolve(socket.tls!.peer!.fingerprint256);
    socket.close();
  }, { tls: stranger });
  await listener.setTls(demanding);
  await using _client = await connect(listener.address.uri, {
    protocol,
    tls: { ...ada, ...trusting },
  });
  assertEquals(await peer.promise, fingerprintOf(ada));
  await using plain = await accept(ANY_PORT, () => {});
  await assertRejects(() => plain.setTls(leaf), TypeError, "listen on stcp://");
});

Deno.test("TLS options that cannot work are refused at the call", async () => {
  const servers: [object, string][] = [
    [{ clientCaCerts: [] }, "it is empty"],
    [{ clientCaCerts: root.cert }, "must be an array"],
    [{ clientCaCerts: [root.cert.replace(/\n.+/, "")] }, "tls.clientCaCerts is damaged"],
    [{ minVersion: "1.3" }, '"TLSv1.2" or "TLSv1.3"'],
    [{ verify: true }, "a function"],
    [{ sni: new Map() }, "must be an object"],
    [{ sni: { "a.*.test": leaf } }, "a wildcard such as"],
    [{ sni: { "127.0.0.1": leaf } }, "a host name"],
    [
      { sni: { "a.test": { cert: leaf.cert, key: ada.key } } },
      'tls.sni["a.test"].key does not match',
    ],
    [{ sni: { "a.test": demanding } }, '"clientCaCerts" is not among'],
  ];
  for (const [tls, advice] of servers) {
    await assertRejects(() => serve(SECURE, { protocol, tls: { ...leaf, ...tls } }), Error, advice);
  }
  const clients: [object, string][] = [
    [{ cert: ada.cert }, "go together"],
    [{ cert: ada.cert, key: leaf.key }, "does not match"],
    [{ onlyCaCerts: true }, "nobody would be trusted"],
    [{ ...trusting, onlyCaCerts: [root.cert] }, "true or false"],
  ];
  await using server = await serve(SECURE, { protocol, tls: leaf });
  for (const [tls, advice] of clients) {
    await assertRejects(() => connect(server.address.uri, { protocol, tls }), Error, advice);
  }
});
