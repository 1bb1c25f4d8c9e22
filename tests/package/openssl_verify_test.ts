import { assertEquals } from "@std/assert";
import { X509Certificate } from "node:crypto";
import { connect } from "../../io/mod.ts";
import { serveFor } from "../../io/openers.ts";
import { judgePeer } from "../../io/transport/trust.ts";
import { certify } from "../io/certificates.ts";
import { protocol, SerialOwner, tempDir } from "../io/helpers.ts";
import { addressOf, ignore, openssl } from "../io/openssl.ts";
import { CASES } from "../io/openssl_cases.ts";
import { type Chain, ChainMaker, HOST, opensslAccepts } from "../io/openssl_chains.ts";

const ACCEPTED = "accepted";
const read = Deno.readTextFileSync;
const rules = read(new URL("../../io/tls_types.ts", import.meta.url)).replace(/\s+\*\s+/g, " ");
const own = await certify();

/** The peer is OpenSSL, because Deno would not present some of the chains. */
const presenting = ({ cert, key, signers }: Chain) =>
  `-no-CAfile -no-CApath -no-CAstore -cipher DEFAULT@SECLEVEL=0 -cert ${cert} -key ${key}` +
  (signers ? ` -cert_chain ${signers}` : "");

async function verdictOnServer(chain: Chain, serverName: string): Promise<string> {
  await using server = openssl(".", `s_server -rev -accept 127.0.0.1:0 ${presenting(chain)}`);
  const tls = { caCerts: [read(chain.trusted)], serverName };
  return await connect(`stcp://${await addressOf(server)}`, { protocol, tls })
    .then((client) => (client.abort(), ACCEPTED), (error) => error.message);
}

async function verdictOnClient(chain: Chain): Promise<string> {
  const owner = new SerialOwner();
  await using server = await serveFor(owner, "stcp://127.0.0.1:0", {
    protocol,
    tls: { ...own, clientCaCerts: [read(chain.trusted)] },
    onOpen: (connection) => (owner.warnings.push(ACCEPTED), connection.abort()),
  });
  const address = `127.0.0.1:${server.address.port}`;
  await using _client = openssl(".", `s_client -quiet -connect ${address} ${presenting(chain)}`);
  return await owner.warnings.next();
}

/** As when Deno gives up on a chain that it cannot parse, and passes it unchecked. */
function acceptsUnaided(chain: Chain, peer: "server" | "client", host: string): Promise<boolean> {
  const pems = read(chain.cert) + (chain.signers ? read(chain.signers) : "");
  const sent = pems.split(/(?=-----BEGIN)/).map((pem) => new X509Certificate(pem).raw);
  const authorities = [new X509Certificate(read(chain.trusted))];
  const trust = { peer, authorities, withDefaults: false, ...peer === "server" && { host } };
  return judgePeer(trust, sent, undefined).then(() => true, () => false);
}

for (const [topic, cases] of Object.entries(CASES)) {
  Deno.test(`verdicts agree with openssl verify: ${topic}`, { ignore }, async () => {
    using directory = tempDir();
    const maker = new ChainMaker(directory.path);
    const faults: string[] = [];
    for (const { name, make, reason, stricter, host = HOST } of cases) {
      const chain = await make(maker);
      await Promise.all((["server", "client"] as const).map(async (role) => {
        const [isSound, unaided, verdict] = await Promise.all([
          opensslAccepts(chain, role, host),
          acceptsUnaided(chain, role, host),
          role === "server" ? verdictOnServer(chain, host) : verdictOnClient(chain),
        ]);
        const fault = (what: string) => faults.push(`${what}: ${role} ${name}: ${verdict}`);
        if (!isSound && (unaided || verdict === ACCEPTED)) fault("laxer");
        if (verdict === ACCEPTED) return;
        if (isSound && !(stricter && rules.includes(stricter))) fault("stricter than documented");
        if (!(reason && verdict.includes(reason))) fault("wrong reason");
      }));
    }
    assertEquals(faults, []);
  });
}
