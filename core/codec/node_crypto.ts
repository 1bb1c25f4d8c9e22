// The objects of node:crypto that structuredClone keeps. They go as their bytes, so that only a
// thread that meets one pays for loading that module.

import type { Buffer } from "node:buffer";
import type * as Crypto from "node:crypto";
import { Unsendable } from "./unsendable.ts";

/** Deno puts this on whatever it has a way of cloning. */
const CLONEABLE = Symbol.for("Deno.core.hostObject");

type Exported = [kind: Crypto.KeyObjectType | "certificate", bytes: Buffer];

function nodeCrypto(): typeof Crypto {
  // deno-lint-ignore no-process-global
  return process.getBuiltinModule("node:crypto");
}

/** Whether it is a `KeyObject` or an `X509Certificate`. */
export function isCredential(value: object): value is Crypto.KeyObject | Crypto.X509Certificate {
  if (!(CLONEABLE in value)) return false;
  const { KeyObject, X509Certificate } = nodeCrypto();
  return value instanceof KeyObject || value instanceof X509Certificate;
}

export function exportCredential(value: Crypto.KeyObject | Crypto.X509Certificate): Exported {
  if (value instanceof nodeCrypto().X509Certificate) return ["certificate", value.raw];
  if (value.type === "secret") return ["secret", value.export()];
  const type = value.type === "public" ? "spki" : "pkcs8";
  try {
    const exported: Exported = [value.type, value.export({ format: "der", type })];
    // Deno cannot read back every kind of key, and the receiver must not be the one to find out.
    if ((importCredential(exported) as Crypto.KeyObject).equals(value)) return exported;
  } catch {
    // Refused below.
  }
  throw new Unsendable(
    value,
    `is a key of type ${value.asymmetricKeyType}, which Deno cannot copy`,
  );
}

export function importCredential(exported: unknown[]): object {
  const [kind, key] = exported as Exported;
  const crypto = nodeCrypto();
  if (kind === "certificate") return new crypto.X509Certificate(key);
  if (kind === "secret") return crypto.createSecretKey(key);
  return kind === "public"
    ? crypto.createPublicKey({ key, format: "der", type: "spki" })
    : crypto.createPrivateKey({ key, format: "der", type: "pkcs8" });
}
