// The layout of a certificate, from RFC 5280:
//
//   Certificate  = SEQUENCE { signed, algorithm, signature }
//   signed       = SEQUENCE { [0] version, serial, algorithm, issuer, validity, subject, ...,
//                             [3] SEQUENCE of Extension }
//   Extension    = SEQUENCE { id, critical?, OCTET STRING value }

import { Buffer } from "node:buffer";
import { X509Certificate } from "node:crypto";
import { canonicalIp } from "../address.ts";
import type { PeerCertificate } from "../tls_types.ts";
import { type Element, elementsOf } from "./der.ts";

const [BIT_STRING, SEQUENCE] = [0x03, 0x30];
const VERSION_3 = Uint8Array.of(0xa0, 3, 2, 1, 2);
const EXTENSIONS = 0xa3;
/** How the ids of RFC 5280's extensions begin. */
const STANDARD = "551d";
export const ALT_NAMES = "551d11";
export const [EMAIL, DNS, URI, IP] = [0x81, 0x82, 0x86, 0x87];

interface Extension {
  readonly isCritical: boolean;
  readonly value: Uint8Array;
}

const same = (a: Uint8Array, b: Uint8Array) => Buffer.compare(a, b) === 0;

/**
 * Describes a peer's own certificate, or throws if it is not a well-formed one of version 3. For
 * others, node:tls does not check that the peer holds the key, so anyone could present a copy.
 */
export function describePeer(der: Uint8Array): PeerCertificate {
  checkForm(der);
  for (const [id, { value }] of extensionsOf(der)) {
    if (id.startsWith(STANDARD) && elementsOf(value).length !== 1) {
      throw new Error("it is malformed");
    }
  }
  const { subject, issuer, validTo, fingerprint256 } = new X509Certificate(der);
  return {
    subject: subject ?? "",
    issuer: issuer ?? "",
    altNames: altNamesOf(der).map(({ name }) => name),
    validTo: new Date(validTo),
    fingerprint256,
    raw: new Uint8Array(der),
  };
}

/** Whether node:tls can parse a certificate that an authority has signed, and so checks it. */
export function isWellFormed(der: Uint8Array): boolean {
  try {
    checkForm(der);
    return true;
  } catch {
    return false;
  }
}

/** No signature covers the wrapping, so anyone can alter it: each of its bytes must be as in DER. */
function checkForm(der: Uint8Array): void {
  const { signed, version, signedAlgorithm, algorithm, signature, rest } = partsOf(der);
  if (version === undefined || !same(version.bytes, VERSION_3)) {
    throw new Error("it is of X.509 version 1; issue it again with a subjectAltName");
  }
  const isExact = der[0] === SEQUENCE && signed.tag === SEQUENCE && rest.length === 0 &&
    same(signedAlgorithm.bytes, algorithm.bytes) &&
    signature.tag === BIT_STRING && signature.content[0] === 0;
  if (!isExact) throw new Error("it is malformed");
}

/** Whether a certificate names `host` in its subjectAltName. The subject does not count. */
export function isValidFor(der: Uint8Array, host: string): boolean {
  const ip = canonicalIp(host);
  const [exact, wildcard] = patternsFor(host);
  // As in OpenSSL, no wildcard covers a top-level domain, or a name that is not a host's.
  const patterns = /^[a-z\d-]+(\.[a-z\d-]+){2,}$/.test(exact) ? [exact, wildcard] : [exact];
  return altNamesOf(der).some(({ tag, name }) =>
    ip === undefined
      ? tag === DNS && patterns.includes(name.toLowerCase())
      : tag === IP && name === ip
  );
}

/** The names that stand for `host`, best first. A wildcard covers one label. */
export function patternsFor(host: string): string[] {
  const name = host.toLowerCase().replace(/\.$/, "");
  return [name, name.replace(/^[^.]+(?=\.)/, "*")];
}

/** Whether any of them holds an authority's name. It goes by bytes, as parsers differ on bad input. */
export function mentions(certificates: Uint8Array[], authority: X509Certificate): boolean {
  if (certificates.length === 0) return false;
  const { bytes, content } = partsOf(authority.raw).subject;
  // With the last byte of its length, so that a part of a longer name does not match.
  return Buffer.concat(certificates).includes(Buffer.from(bytes.subarray(-content.length - 1)));
}

export function partsOf(der: Uint8Array) {
  const [certificate, ...after] = elementsOf(der);
  const [signed, algorithm, signature, ...extra] = elementsOf(certificate.content);
  const fields = elementsOf(signed.content);
  const version = fields[0].tag === VERSION_3[0] ? fields.shift() : undefined;
  const [serial, signedAlgorithm, , , subject] = fields;
  const extensions = fields.find(({ tag }) => tag === EXTENSIONS);
  const rest = [...after, ...extra];
  return {
    signed,
    version,
    serial,
    signedAlgorithm,
    subject,
    extensions,
    algorithm,
    signature,
    rest,
  };
}

/** A certificate's extensions, by their ids in hex. */
export function extensionsOf(der: Uint8Array): Map<string, Extension> {
  const { extensions } = partsOf(der);
  const byId = new Map<string, Extension>();
  for (
    const { content } of extensions ? elementsOf(elementsOf(extensions.content)[0].content) : []
  ) {
    const [id, ...rest] = elementsOf(content).map(({ content }) => content);
    if (byId.has(id.toHex())) throw new Error("it has an extension twice");
    byId.set(id.toHex(), { isCritical: rest.length > 1 && rest[0][0] !== 0, value: rest.at(-1)! });
  }
  return byId;
}

export function extensionOf(der: Uint8Array, id: string): Element | undefined {
  const extension = extensionsOf(der).get(id);
  return extension && elementsOf(extension.value)[0];
}

/** The items of an extension that is a SEQUENCE, if the certificate has it. */
export function itemsOf(der: Uint8Array, id: string): Element[] | undefined {
  const sequence = extensionOf(der, id);
  return sequence && elementsOf(sequence.content);
}

/** Read from the DER, since in the platform's text one name can pass for several. */
function altNamesOf(der: Uint8Array): { tag: number; name: string }[] {
  return (itemsOf(der, ALT_NAMES) ?? [])
    .filter(({ tag }) => [EMAIL, DNS, URI, IP].includes(tag))
    .map(({ tag, content }) => ({
      tag,
      name: tag === IP ? ipText(content) : Buffer.from(content).toString("latin1"),
    }));
}

function ipText(bytes: Uint8Array): string {
  if (bytes.length === 4) return bytes.join(".");
  const groups = Buffer.from(bytes).toString("hex").replace(/.{4}(?=.)/g, "$&:");
  return canonicalIp(groups) ?? groups;
}
