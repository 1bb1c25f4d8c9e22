// Deno's verifier judges each chain first, and its refusal stands. It has three holes:
//
// - Of a trusted certificate it keeps only the name, the key and the nameConstraints. So one that
//   has expired, or is no authority at all, can sign.
// - It reads no keyUsage, and no name in a subject.
// - Where it cannot parse a certificate, it compares only names with those of the given authorities,
//   checks no signature or limit, and does not say that it did so.
//
// So a chain to a given authority is walked again here. That also finds the reason for a refusal,
// which Deno's verdict seldom tells.

import { createHash, X509Certificate } from "node:crypto";
import { describe, messageOf } from "../../protocols/checks.ts";
import { withCause } from "../errors.ts";
import type { PeerCertificate, VerifyPeer } from "../tls_types.ts";
import { describePeer, isValidFor, isWellFormed, mentions } from "./certificate.ts";
import { checkDates, checkSigner, checkUse, type Role } from "./constraints.ts";
import { isSignedBy } from "./signature.ts";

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
  readonly peer: Role;
  readonly authorities: readonly X509Certificate[];
  /** Whether Deno's own authorities count as well. */
  readonly withDefaults: boolean;
  /** The name that the certificate must be for. */
  readonly host?: string;
  readonly verify?: VerifyPeer;
}

/** Why a peer is refused, with the alert that tells it so. */
export class TrustError extends Deno.errors.InvalidData {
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
 * Gives the peer's details, or throws a `TrustError`.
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
    throw new TrustError(`${whose} cannot be used: ${messageOf(error)}`, BAD_CERTIFICATE, error);
  }
  if (trust.verify === undefined) {
    if (problem === undefined) return peer;
    throw problem;
  }
  let answer: unknown;
  try {
    answer = await trust.verify(peer, problem);
  } catch (error) {
    throw new TrustError(
      `tls.verify threw for ${whose}: ${messageOf(error)}`,
      BAD_CERTIFICATE,
      error,
    );
  }
  if (answer === true) return peer;
  throw new TrustError(
    `tls.verify gave ${describe(answer)} for ${whose}, and only true accepts` +
      (problem === undefined ? "" : `. Also, ${problem.message}`),
    problem?.alert ?? BAD_CERTIFICATE,
    problem,
  );
}

function problemWith(trust: Trust, chain: Uint8Array[], verdict?: string): TrustError | undefined {
  const { peer, host } = trust;
  const own = new X509Certificate(chain[0]);
  const problem = (text: string, alert = BAD_CERTIFICATE) =>
    new TrustError(`the ${peer}'s certificate ${text}`, alert);
  if (own.ca) {
    return problem(
      "is marked as a CA, as plain `openssl req -x509` makes it; make it again with " +
        "-addext basicConstraints=critical,CA:FALSE",
    );
  }
  try {
    checkDates(own);
  } catch (error) {
    return problem(messageOf(error), CERTIFICATE_EXPIRED);
  }
  try {
    if (!isTrusted(trust, own, chain.slice(1), verdict)) {
      const option = peer === "server" ? "caCerts" : "clientCaCerts";
      return problem(
        `is not trusted; add its authority to tls.${option}, and have the ${peer} send any ` +
          "intermediate certificates",
        UNKNOWN_CA,
      );
    }
  } catch (error) {
    return problem(`is not trusted: ${messageOf(error)}`);
  }
  if (host !== undefined && !isValidFor(chain[0], host)) {
    return problem(
      `is for another host name than ${describe(host)}; connect by a name in its ` +
        "subjectAltName, or set tls.serverName",
    );
  }
}

/** Gives `false` if no trusted authority has signed it, and throws for any other fault. */
function isTrusted(
  trust: Trust,
  own: X509Certificate,
  rest: Uint8Array[],
  verdict: string | undefined,
): boolean {
  const isNamed = (authority: X509Certificate) =>
    own.issuer === authority.subject || mentions(rest, authority);
  if (verdict === undefined && trust.withDefaults && !trust.authorities.some(isNamed)) {
    blaming("it", () => checkUse(own, trust.peer));
    return true;
  }
  const chain = usableChain(own, rest);
  const authority = authorityOf(chain, trust);
  if (authority === undefined) return false;
  if (verdict !== undefined && verdict !== RESUMED) {
    throw new Error(`Deno's verifier refuses its chain with ${verdict}`);
  }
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

/**
 * The authority that signatures lead to from the first certificate, within each signer's limits.
 * If there is none, and a limit stood in the way, it throws an error that names the limit.
 */
export function authorityOf(
  [own, ...rest]: X509Certificate[],
  { authorities, peer }: Pick<Trust, "authorities" | "peer">,
): X509Certificate | undefined {
  blaming("it", () => checkUse(own, peer));
  const signers = [...authorities, ...rest];
  let obstacle: unknown;
  // A breadth-first search that maps each certificate to its path. A Map's loop also visits new
  // entries.
  const paths = new Map([[own, [own]]]);
  for (const [certificate, path] of paths) {
    const { issuer } = certificate;
    for (const signer of signers) {
      if (paths.has(signer) || signer.subject !== issuer) continue;
      const isAuthority = authorities.includes(signer);
      try {
        const isLinked = blaming(`its signer ${describe(issuer)}`, () => {
          if (!isSignedBy(certificate, signer)) return false;
          // A self-signed certificate that is trusted stands for itself, and need be no authority.
          const isItself = certificate === own && signer.raw.equals(own.raw);
          if (!isItself) checkSigner(signer, path, peer, isAuthority);
          return true;
        });
        if (isLinked && isAuthority) return signer;
        if (isLinked) paths.set(signer, [...path, signer]);
      } catch (error) {
        obstacle ??= error;
      }
    }
  }
  if (obstacle !== undefined) throw obstacle;
}

/** Gives the message of a failed check its subject. */
function blaming<T>(subject: string, check: () => T): T {
  try {
    return check();
  } catch (cause) {
    throw new Error(`${subject} ${messageOf(cause)}`, { cause });
  }
}
