import * as x509 from "@peculiar/x509";
import { Buffer } from "node:buffer";
import { X509Certificate } from "node:crypto";
import { elementsOf } from "../../io/transport/der.ts";

const ALGORITHM = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };
const DAY = 24 * 60 * 60 * 1000;

export interface Identity {
  cert: string;
  key: string;
}

/** Kept apart, so that an identity can be passed as a server's `tls`. */
const signers = new WeakMap<Identity, { name: string; signingKey: CryptoKey }>();

/** Makes a certificate and its key, by default self-signed and for this machine. */
export async function certify(
  {
    issuer,
    authority = false,
    hosts = ["localhost", "127.0.0.1", "::1"],
    days = [-1, 1],
    name = `CN=${crypto.randomUUID()}`,
    usage,
    pathLength,
    extensions = {},
  }: {
    issuer?: Identity;
    authority?: boolean;
    hosts?: string[];
    /** When it is valid, counted from now. */
    days?: [number, number];
    name?: string;
    /** The one purpose that it is limited to. */
    usage?: "serverAuth" | "clientAuth";
    /** How many authorities may follow below it. */
    pathLength?: number;
    /** Further ones by their id, as DER in hex. */
    extensions?: Record<string, string>;
  } = {},
): Promise<Identity> {
  const keys = await crypto.subtle.generateKey(ALGORITHM, true, ["sign", "verify"]);
  const own = { name, signingKey: keys.privateKey };
  const signer = issuer === undefined ? own : signers.get(issuer)!;
  const cert = await x509.X509CertificateGenerator.create({
    subject: name,
    issuer: signer.name,
    notBefore: new Date(Date.now() + days[0] * DAY),
    notAfter: new Date(Date.now() + days[1] * DAY),
    publicKey: keys.publicKey,
    signingKey: signer.signingKey,
    signingAlgorithm: ALGORITHM,
    extensions: [
      new x509.BasicConstraintsExtension(authority, pathLength, true),
      ...Object.entries(extensions).map(([id, hex]) =>
        new x509.Extension(id, false, Uint8Array.fromHex(hex))
      ),
      ...usage ? [new x509.ExtendedKeyUsageExtension([x509.ExtendedKeyUsage[usage]])] : [],
      new x509.SubjectAlternativeNameExtension(
        hosts.map((value): x509.JsonGeneralName => ({
          type: /^[\d.:]+$/.test(value) ? "ip" : "dns",
          value,
        })),
      ),
    ],
  });
  const der = Buffer.from(await crypto.subtle.exportKey("pkcs8", keys.privateKey));
  const key = x509.PemConverter.encode(der, "PRIVATE KEY");
  const identity = { cert: `${cert.toString("pem")}\n`, key: `${key}\n` };
  signers.set(identity, own);
  return identity;
}

export const fingerprintOf = ({ cert }: Identity) => new X509Certificate(cert).fingerprint256;

/** The same names and key in a certificate of version 1, whose signature is no longer valid. */
export function asVersion1(identity: Identity): Identity {
  const sequence = (parts: Uint8Array[]) => {
    const content = Buffer.concat(parts), size = content.length;
    const length = size < 128 ? [size] : size < 256 ? [0x81, size] : [0x82, size >> 8, size & 255];
    return Buffer.concat([Uint8Array.of(0x30, ...length), content]);
  };
  const [certificate] = elementsOf(new X509Certificate(identity.cert).raw);
  const [signed, algorithm, signature] = elementsOf(certificate.content);
  const fields = elementsOf(signed.content).slice(1, -1).map(({ bytes }) => bytes);
  const der = sequence([sequence(fields), algorithm.bytes, signature.bytes]);
  return { cert: `${x509.PemConverter.encode(der, "CERTIFICATE")}\n`, key: identity.key };
}

/** Copies whose signed part is intact, in wrappings that lenient parsers take and DER forbids. */
export function misencoded({ cert, key }: Identity): Identity[] {
  const der = new Uint8Array(new X509Certificate(cert).raw);
  const signatureAt = elementsOf(elementsOf(der)[0].content)[2].bytes.byteOffset;
  return [
    der.with(0, 0xb0),
    der.with(0, 0x10),
    der.with(signatureAt, 0x83),
    Uint8Array.of(...der, 0),
    Uint8Array.of(0x30, 0x83, 0, ...der.subarray(2)),
  ].map((copy) => ({ cert: `${x509.PemConverter.encode(copy, "CERTIFICATE")}\n`, key }));
}
