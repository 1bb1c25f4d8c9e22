// The keys and signatures that Deno's TLS accepts. Its own error does not say which one it refused.

import {
  constants,
  type KeyObject,
  verify,
  type VerifyKeyObjectInput,
  type X509Certificate,
} from "node:crypto";
import { partsOf } from "./certificate.ts";
import { elementsOf } from "./der.ts";

export const USABLE_KEYS = "ECDSA P-256, P-384 or P-521, Ed25519, or RSA of 2,048 to 4,096 bits";
const P_521 = "secp521r1";
const CURVES = ["prime256v1", "secp384r1", P_521];

/** The hash of a signature, by the id of its algorithm. */
const HASHES: Record<string, string | null | undefined> = {
  "2a864886f70d01010b": "sha256", // RSA
  "2a864886f70d01010c": "sha384",
  "2a864886f70d01010d": "sha512",
  "2a8648ce3d040302": "sha256", // ECDSA
  "2a8648ce3d040303": "sha384",
  "2a8648ce3d040304": "sha512",
  "2b6570": null, // Ed25519
};
const RSA_PSS = "2a864886f70d01010a";

export function hasUsableKey(certificate: X509Certificate): boolean {
  try {
    const { asymmetricKeyType: type, asymmetricKeyDetails: details } = certificate.publicKey;
    if (type === "rsa") return details!.modulusLength! >= 2048 && details!.modulusLength! <= 4096;
    return type === "ed25519" || CURVES.includes(details?.namedCurve ?? "");
  } catch {
    return false;
  }
}

/** `verify` throws for a signature that was made with another kind of key. */
function isValid(
  ...args: [string | null, Uint8Array, KeyObject | VerifyKeyObjectInput, Uint8Array]
) {
  try {
    return verify(...args);
  } catch {
    return false;
  }
}

/** Whether `issuer` made the signature. Throws if its key or the algorithm is of no usable kind. */
export function isSignedBy(certificate: X509Certificate, issuer: X509Certificate): boolean {
  if (!hasUsableKey(issuer)) throw new Error(`has a kind of key other than ${USABLE_KEYS}`);
  const { signed, algorithm, signature } = partsOf(certificate.raw);
  const id = elementsOf(algorithm.content)[0].content.toHex();
  const key = issuer.publicKey;
  const bits = signature.content.subarray(1);
  if (id === RSA_PSS) {
    // Its parameters end with the salt's length.
    const saltLength = algorithm.content.at(-1)!;
    if (![32, 48, 64].includes(saltLength)) {
      throw new Error("signed with RSA-PSS, and a salt that is not as long as a SHA-2 hash");
    }
    const padding = constants.RSA_PKCS1_PSS_PADDING;
    return isValid(`sha${8 * saltLength}`, signed.bytes, { key, padding, saltLength }, bits);
  }
  const hash = HASHES[id];
  if (hash === undefined) throw new Error("signed with a hash other than SHA-256, -384 or -512");
  if (hash === "sha256" && key.asymmetricKeyDetails?.namedCurve === P_521) {
    throw new Error("signed with P-521 and SHA-256, which Deno cannot check; sign with -sha512");
  }
  return isValid(hash, signed.bytes, key, bits);
}
