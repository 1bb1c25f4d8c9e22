import { X509Certificate } from "node:crypto";
import type { DetailedPeerCertificate, PeerCertificate } from "node:tls";
import { describePeer } from "./certificate.ts";
import { checkDates } from "./constraints.ts";
import { authorityOf, usableChain } from "./trust.ts";

const PEM_CERTIFICATE = /-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g;

/**
 * Why a server's certificate that node:tls has passed must still be refused, if it must. Where that
 * cannot parse a chain, as with version 1, it compares names with those in `ca`, and checks no more.
 */
export function findForgery(peer: PeerCertificate, ca = "", option = "tls.ca"): Error | undefined {
  try {
    describePeer(peer.raw);
    const own = new X509Certificate(peer.raw);
    try {
      checkDates(own);
    } catch (error) {
      throw new Error(`it ${(error as Error).message}`);
    }
    const authorities = (String(ca).match(PEM_CERTIFICATE) ?? [])
      .map((pem) => new X509Certificate(pem));
    if (authorities.length === 0 || authorities.some(({ raw }) => raw.equals(own.raw))) return;
    if (authorityOf(usableChain(own, issuersOf(peer)), { authorities, peer: "server" })) return;
    throw new Error(`no authority in ${option} has signed it`);
  } catch (cause) {
    return new Error(`the server's certificate cannot be used: ${(cause as Error).message}`, {
      cause,
    });
  }
}

function issuersOf(peer: PeerCertificate): Uint8Array[] {
  // A root is its own issuer, and a Set's loop also visits what is added meanwhile.
  const chain = new Set([peer as DetailedPeerCertificate]);
  for (const { issuerCertificate } of chain) if (issuerCertificate) chain.add(issuerCertificate);
  return [...chain].slice(1).map(({ raw }) => raw);
}
