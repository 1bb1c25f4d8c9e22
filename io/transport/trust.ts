import { createHash, X509Certificate } from "node:crypto";
import { describe, messageOf } from "../../protocols/checks.ts";
import { withCause } from "../errors.ts";
import type { PeerCertificate, VerifyPeer } from "../tls_types.ts";
import { describePeer, isSignedBy, isValidFor, isWellFormed, mentions } from "./certificate.ts";
import { allowsDepth, allowsNames, allowsPurpose } from "./constraints.ts";

const LONGEST_CHAIN = 10;

/** The verdict on a resumed session, whose chain the platform does not look at again. */
export const RESUMED = "RESUMED";

/**
 * The chains of clients that the platform has passed, each with its authority, oldest first. One
 * thread's servers all resume each other's sessions, even those of a chain that did not pass.
 */
const passed = new Set<string>();
const MOST_PASSED = 100_000;

/** Alert codes, from RFC 8446. */
const BAD_CERTIFICATE = 42;
const CERTIFICATE_EXPIRED = 45;
const UNKNOWN_CA = 48;

/** Whom one side of TLS accepts. */
export interface Trust {
  readonly peer: "server" | "client";
  readonly authorities: readonly X509Certificate[];
  /** Whether Deno's own authorities count as well. */
  readonly withDefaults: boolean;
  /** The name that the certificate must be for. */
  readonly host?: string;
  readonly verify?: VerifyPeer;
}

/** Why a peer is refused, with the alert that tells it so. */
export class Refusal extends Deno.errors.InvalidData {
  readonly #alert: number;

  constructor(message: string, alert: number, cause?: unknown) {
    super(message);
    this.#alert = alert;
    if (cause !== undefined) withCause(this, cause);
  }

  get alert(): number {
    return this.#alert;
  }
}

/**
 * Gives the peer's details, or throws a `Refusal`.
 *
 * @param chain What the peer presented, its own certificate first.
 * @param verdict The platform's error code for that chain, if it has one.
 */
export async function judgePeer(
  trust: Trust,
  chain: Uint8Array[],
  verdict: string | undefined,
): Promise<PeerCertificate> {
  const whose = `the ${trust.peer}'s certificate`;
  let peer, problem;
  try {
    if (chain.length === 0) throw new Error("it sent none");
    peer = describePeer(chain[0]);
    problem = problemWith(trust, chain, verdict);
  } catch (error) {
    throw new Refusal(`${whose} cannot be used: ${messageOf(error)}`, BAD_CERTIFICATE, error);
  }
  if (trust.verify === undefined) {
    if (problem === undefined) return peer;
    throw problem;
  }
  let answer: unknown;
  try {
    answer = await trust.verify(peer, problem);
  } catch (error) {
    throw new Refusal(`tls.verify threw for ${whose}: ${messageOf(error)}`, BAD_CERTIFICATE, error);
  }
  if (answer === true) return peer;
  throw new Refusal(
    `tls.verify gave ${describe(answer)} for ${whose}, and only true accepts` +
      (problem === undefined ? "" : `. Also, ${problem.message}`),
    problem?.alert ?? BAD_CERTIFICATE,
    problem,
  );
}

function problemWith(trust: Trust, chain: Uint8Array[], verdict?: string): Refusal | undefined {
  const { peer, host } = trust;
  const own = new X509Certificate(chain[0]);
  const problem = (text: string, alert = BAD_CERTIFICATE) =>
    new Refusal(`the ${peer}'s certificate ${text}`, alert);
  if (own.ca) {
    return problem(
      "is marked as a CA, as plain `openssl req -x509` makes it; make it again with " +
        "-addext basicConstraints=critical,CA:FALSE",
    );
  }
  if (verdict === "CERT_HAS_EXPIRED" || Date.parse(own.validTo) + 1000 < Date.now()) {
    return problem("has expired; renew it, or check this machine's clock", CERTIFICATE_EXPIRED);
  }
  if (verdict === "CERT_NOT_YET_VALID" || Date.parse(own.validFrom) > Date.now()) {
    return problem("is not valid yet; check the clocks of both machines", CERTIFICATE_EXPIRED);
  }
  if (!isTrusted(trust, own, chain.slice(1), verdict)) {
    return problem(
      `is not trusted; add its authority to tls.${
        peer === "server" ? "caCerts" : "clientCaCerts"
      }` +
        `, have the ${peer} send any intermediate certificates, and check that any ` +
        `extendedKeyUsage has ${peer}Auth`,
      UNKNOWN_CA,
    );
  }
  if (host !== undefined && !isValidFor(chain[0], host)) {
    return problem(
      `is for another host name than ${describe(host)}; connect by a name in its ` +
        "subjectAltName, or set tls.serverName",
    );
  }
}

function isTrusted(
  trust: Trust,
  own: X509Certificate,
  rest: Uint8Array[],
  verdict: string | undefined,
): boolean {
  if (verdict !== undefined && verdict !== RESUMED) return false;
  // Where node:tls cannot parse a certificate of the chain, it compares only names with the given
  // authorities, and checks no signature or limit. So a chain that names one of those gets a
  // second look.
  const isNamed = (authority: X509Certificate) =>
    own.issuer === authority.subject || mentions(rest, authority);
  if (trust.withDefaults && !trust.authorities.some(isNamed)) return verdict === undefined;
  const chain = usableChain(own, rest);
  const authority = authorityOf(chain, trust);
  if (authority === undefined) return false;
  if (trust.peer === "server") return verdict === undefined;
  const hash = createHash("sha256");
  for (const { raw } of [authority, ...chain]) hash.update(raw);
  const key = hash.digest("base64");
  if (!passed.delete(key) && verdict === RESUMED) return false;
  passed.add(key);
  if (passed.size > MOST_PASSED) passed.delete(passed.values().next().value!);
  return true;
}

/** A peer's certificate, and those of the others that it sent which may count as signers. */
export function usableChain(own: X509Certificate, rest: Uint8Array[]): X509Certificate[] {
  const usable = rest.slice(0, LONGEST_CHAIN - 1).filter(isWellFormed);
  return [own, ...usable.map((der) => new X509Certificate(der))];
}

/** The authority that signatures lead to from the first certificate, within each signer's limits. */
export function authorityOf(
  [own, ...rest]: X509Certificate[],
  { authorities, peer }: Pick<Trust, "authorities" | "peer">,
): X509Certificate | undefined {
  if (!allowsPurpose(own.raw, peer)) return undefined;
  const now = Date.now();
  const mayIssue = ({ ca, validFrom, validTo, raw }: X509Certificate, depth: number) =>
    ca && Date.parse(validFrom) <= now && now <= Date.parse(validTo) &&
    allowsPurpose(raw, peer) && allowsDepth(raw, depth) && allowsNames(raw, own.raw);
  // Each with the intermediates up to it. A Map's loop also visits what is added meanwhile.
  const path = new Map([[own, 0]]);
  for (const [certificate, depth] of path) {
    const authority = authorities.find((authority) =>
      isSignedBy(certificate, authority) && allowsNames(authority.raw, own.raw)
    );
    if (authority !== undefined) return authority;
    for (const issuer of rest) {
      if (path.has(issuer) || !isSignedBy(certificate, issuer)) continue;
      if (mayIssue(issuer, depth)) path.set(issuer, depth + 1);
    }
  }
}
