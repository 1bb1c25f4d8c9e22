// The layout of a certificate, from RFC 5280:
//
//   Certificate  = SEQUENCE { signed, algorithm, signature }
//   signed       = SEQUENCE { [0] version, serial, algorithm, ..., [3] SEQUENCE of Extension }
//   Extension    = SEQUENCE { id, critical?, OCTET STRING value }

import { Buffer } from "node:buffer";
import { constants, verify, X509Certificate } from "node:crypto";
import { canonicalIp } from "../address.ts";
import type { PeerCertificate } from "../tls_types.ts";
import { type Element, elementsOf } from "./der.ts";

const [BIT_STRING, SEQUENCE] = [0x03, 0x30];
const VERSION_3 = Uint8Array.of(0xa0, 3, 2, 1, 2);
const EXTENSIONS = 0xa3;
export const ALT_NAMES = "551d11";
export const [EMAIL, DNS, URI, IP] = [0x81, 0x82, 0x86, 0x87];

const same = (a: Uint8Array, b: Uint8Array) => Buffer.compare(a, b) === 0;

/**
 * Describes a peer's own certificate, or throws if it is not a well-formed one of version 3. For
 * others, node:tls does not check that the peer holds the key, so anyone could present a copy.
 */
export function describePeer(der: Uint8Array): PeerCertificate {
  checkForm(der);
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
  return succeeds(() => (checkForm(der), true));
}

/** No signature covers the wrapping, so anyone can alter it: each of its bytes must be as in DER. */
function checkForm(der: Uint8Array): void {
  const { signed, fields, algorithm, signature, rest } = partsOf(der);
  if (!same(fields[0].bytes, VERSION_3)) {
    throw new Error("it is of X.509 version 1; issue it again with a subjectAltName");
  }
  const isExact = der[0] === SEQUENCE && signed.tag === SEQUENCE && rest.length === 0 &&
    same(fields[2].bytes, algorithm.bytes) &&
    signature.tag === BIT_STRING && signature.content[0] === 0;
  if (!isExact) throw new Error("it is malformed");
}

/** Whether a certificate names `host` in its subjectAltName. The subject does not count. */
export function isValidFor(der: Uint8Array, host: string): boolean {
  const ip = canonicalIp(host);
  const patterns = patternsFor(host);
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
  const { fields } = partsOf(authority.raw);
  const { bytes, content } = fields[fields[0].tag === VERSION_3[0] ? 5 : 4];
  // With the last byte of its length, so that a part of a longer name does not match.
  return Buffer.concat(certificates).includes(Buffer.from(bytes.subarray(-content.length - 1)));
}

export function isSignedBy(certificate: X509Certificate, issuer: X509Certificate): boolean {
  if (certificate.issuer !== issuer.subject) return false;
  if (succeeds(() => certificate.verify(issuer.publicKey))) return true;
  // That knows neither P-521 nor RSA-PSS.
  return ["sha256", "sha384", "sha512"].some((hash) =>
    succeeds(() => {
      const { signed, signature } = partsOf(certificate.raw);
      const key = issuer.publicKey;
      const pss = {
        key,
        padding: constants.RSA_PKCS1_PSS_PADDING,
        saltLength: Number(hash.slice(3)) / 8,
      };
      const isRsa = key.asymmetricKeyType?.startsWith("rsa");
      return verify(hash, signed.bytes, isRsa ? pss : key, signature.content.subarray(1));
    })
  );
}

function succeeds(check: () => boolean): boolean {
  try {
    return check();
  } catch {
    return false;
  }
}

function partsOf(der: Uint8Array) {
  const [certificate, ...after] = elementsOf(der);
  const [signed, algorithm, signature, ...extra] = elementsOf(certificate.content);
  const fields = elementsOf(signed.content);
  return { signed, fields, algorithm, signature, rest: [...after, ...extra] };
}

/** The items of the extension whose id is `hex`, if the certificate has that. */
export function extensionOf(der: Uint8Array, hex: string): Element[] | undefined {
  const itemsIn = (wrapper: Element | undefined) =>
    wrapper && elementsOf(elementsOf(wrapper.content)[0].content);
  const extension = itemsIn(partsOf(der).fields.find(({ tag }) => tag === EXTENSIONS))
    ?.map(({ content }) => elementsOf(content))
    .find(([id]) => same(id.content, Buffer.from(hex, "hex")));
  return itemsIn(extension?.at(-1));
}

/** Read from the DER, since in the platform's text one name can pass for several. */
function altNamesOf(der: Uint8Array): { tag: number; name: string }[] {
  return (extensionOf(der, ALT_NAMES) ?? [])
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
