// Imported only when TLS is first used, because node:tls adds to the start-up time of every core.

import { createHash, createPrivateKey, createPublicKey, X509Certificate } from "node:crypto";
import { Duplex } from "node:stream";
import { connect, createSecureContext, type SecureContext, TLSSocket } from "node:tls";
import { messageOf } from "../../protocols/checks.ts";
import { canonicalIp } from "../address.ts";
import { failure, withCause } from "../errors.ts";
import type { TlsDetails, VerifyPeer } from "../tls_types.ts";
import { patternsFor } from "./certificate.ts";
import { checkCritical } from "./constraints.ts";
import { hasUsableKey, USABLE_KEYS } from "./signature.ts";
import type { Secure } from "./stream.ts";
import { TlsStream } from "./tls_stream.ts";
import type { Trust } from "./trust.ts";

/** A certificate and its key, as PEM text. */
export interface Identity {
  /** Where in the options they are, such as "tls". */
  readonly origin: string;
  readonly cert: string;
  readonly key: string;
}

interface SharedConfig {
  readonly alpnProtocols: string[] | undefined;
  readonly minVersion: TlsDetails["version"];
  readonly verify: VerifyPeer | undefined;
  /** One certificate each. */
  readonly authorities: string[];
}

interface ServerConfig extends SharedConfig {
  readonly identity: Identity;
  readonly byName: Map<string, Identity>;
}

interface ClientConfig extends SharedConfig {
  readonly identity: Identity | undefined;
  readonly host: string;
  readonly withDefaults: boolean;
}

/**
 * `Deno.listenTls` is not used because it cannot hang up during a handshake, turn Nagle's algorithm
 * off, or ask for a client's certificate.
 */
export async function serverContext(config: ServerConfig): Promise<Secure> {
  const { identity, byName, authorities, minVersion, verify } = config;
  const trust: Trust | undefined = authorities.length > 0 || verify !== undefined
    ? {
      peer: "client",
      authorities: parseAll("tls.clientCaCerts", authorities),
      withDefaults: false,
      verify,
    }
    : undefined;
  async function contextOf(identity: Identity): Promise<SecureContext> {
    await checkIdentity(identity);
    const { cert, key } = identity;
    return createSecureContext({ cert, key, minVersion, ca: trust && authorities });
  }
  const secureContext = await contextOf(identity);
  const contexts = new Map<string, SecureContext>();
  for (const [name, identity] of byName) contexts.set(name, await contextOf(identity));
  function pick(host: string, use: (error: null, context: SecureContext) => void): void {
    const [exact, wildcard] = patternsFor(host);
    use(null, contexts.get(exact) ?? contexts.get(wildcard) ?? secureContext);
  }
  const options = {
    isServer: true,
    secureContext,
    ALPNProtocols: config.alpnProtocols,
    SNICallback: contexts.size > 0 ? pick : undefined,
    requestCert: trust !== undefined,
    // This refuses only a missing certificate. An untrusted one is left to `trust`.
    rejectUnauthorized: trust !== undefined,
  };
  return (below, early) =>
    new TlsStream(below, (records) => new TLSSocket(records, options), trust, early);
}

/**
 * `Deno.startTls` is not used because it has no client certificates, and ends even an aborted
 * connection with close_notify, which makes cut-off data pass for whole.
 */
export async function clientContext(config: ClientConfig): Promise<Secure> {
  const { identity, authorities, withDefaults, host, minVersion, verify } = config;
  if (identity !== undefined) await checkIdentity(identity);
  const trust: Trust = {
    peer: "server",
    authorities: parseAll("tls.caCerts", authorities),
    withDefaults,
    host,
    verify,
  };
  const secureContext = createSecureContext({
    cert: identity?.cert,
    key: identity?.key,
    minVersion,
    ca: withDefaults ? undefined : authorities,
  });
  // Unlike `ca`, this keeps Deno's own authorities.
  if (withDefaults) { for (const pem of authorities) secureContext.context.addCACert(pem); }
  const options = {
    secureContext,
    servername: canonicalIp(host) === undefined ? host.replace(/\.$/, "") : undefined,
    ALPNProtocols: config.alpnProtocols,
    // Both are left to `trust`.
    rejectUnauthorized: false,
    checkServerIdentity: () => undefined,
  };
  return (below, early) =>
    new TlsStream(below, (socket) => connect({ ...options, socket }), trust, early, !!identity);
}

/** Digests of identities that work, since a server's `startTls` brings its own for each peer. */
const proven = new Set<string>();
const MOST_PROVEN = 1024;

/** Finds now what would otherwise fail each handshake. */
async function checkIdentity({ origin, cert, key }: Identity): Promise<void> {
  const digest = createHash("sha256").update(cert + key).digest("base64");
  if (proven.has(digest)) return;
  const certificate = parse(`${origin}.cert`, () => new X509Certificate(cert));
  if (!hasUsableKey(certificate)) {
    throw new Deno.errors.InvalidData(
      `${origin}.cert is for a kind of key that Deno's TLS cannot use; make ${origin}.key one of ` +
        USABLE_KEYS,
    );
  }
  const given = parse(`${origin}.key`, () => createPublicKey(createPrivateKey(key)));
  if (!certificate.publicKey.equals(given)) {
    throw new Deno.errors.InvalidData(
      `${origin}.key does not match ${origin}.cert; use the certificate's own key, and put that ` +
        "certificate first in a chain",
    );
  }
  try {
    await rehearse(createSecureContext({ cert, key }));
  } catch (error) {
    throw withCause(new Deno.errors.InvalidData(`${origin}.cert ${faultOf(certificate)}`), error);
  }
  if (proven.size >= MOST_PROVEN) proven.clear();
  proven.add(digest);
}

/** Why a certificate with a valid key failed the trial handshake. Deno's own error does not say. */
function faultOf(certificate: X509Certificate): string {
  try {
    checkCritical(certificate.raw);
  } catch (error) {
    return messageOf(error);
  }
  return "is in a form that Deno's TLS cannot use; check it with openssl";
}

/** Runs a trial handshake in memory. */
async function rehearse(secureContext: SecureContext): Promise<void> {
  const ends: Duplex[] = [1, 0].map((other) =>
    new Duplex({
      read() {},
      write(record, _, done) {
        queueMicrotask(() => ends[other].push(record));
        done();
      },
    })
  );
  const server = new TLSSocket(ends[0], { isServer: true, secureContext });
  const client = connect({ socket: ends[1], rejectUnauthorized: false });
  try {
    await new Promise((resolve, reject) => {
      server.on("secure", resolve).on("error", reject);
      client.on("error", reject);
    });
  } finally {
    server.destroy();
    client.destroy();
  }
}

function parseAll(name: string, certificates: string[]): X509Certificate[] {
  return certificates.map((pem) => parse(name, () => new X509Certificate(pem)));
}

function parse<T>(name: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    const what = `${name} is damaged or of an unknown kind; check it with openssl`;
    throw new Deno.errors.InvalidData(failure(what, error));
  }
}
