import { domainToASCII } from "node:url";
import { checkOptions, describe } from "../../protocols/checks.ts";
import { utf8Length } from "../../protocols/utf8.ts";
import { type Address, isEncrypted } from "../address.ts";
import { explain } from "../errors.ts";
import { badOption, checkCallback, flag } from "../options.ts";
import type { ClientTlsOptions, ServerTlsOptions } from "../tls_types.ts";
import { loadPem } from "./pem.ts";
import type { Secure } from "./stream.ts";
import type { Identity } from "./tls_context.ts";

const SHARED_OPTIONS = ["cert", "key", "alpnProtocols", "minVersion", "verify"];
export const SERVER_TLS_OPTIONS = [...SHARED_OPTIONS, "clientCaCerts", "sni"];
export const CLIENT_TLS_OPTIONS = [...SHARED_OPTIONS, "caCerts", "onlyCaCerts", "serverName"];

/** Options that promise TLS must never end in plain text. */
export function refuseMisplacedTls(action: string, address: Address, tls: unknown): void {
  if (tls === undefined || isEncrypted(address.transport)) return;
  const { transport } = address;
  const scheme = transport === "ws" || transport === "http" ? `${transport}s` : "stcp";
  throw new TypeError(
    `Cannot ${action} ${address.uri} with tls options: it is not encrypted; use ${scheme}://, or ` +
      `leave tls out`,
  );
}

/** Checks a server's options and loads what they name, once for all handshakes. */
export async function prepareServerTls(
  action: string,
  address: Address,
  tls: ServerTlsOptions | undefined,
): Promise<Secure> {
  requireIdentity(action, address, tls);
  checkOptions("use tls", tls, SERVER_TLS_OPTIONS);
  if (list("tls.clientCaCerts", tls.clientCaCerts)?.length === 0) {
    throw new TypeError("Cannot use tls.clientCaCerts: it is empty; name an authority");
  }
  const config = {
    ...sharedConfig(tls),
    identity: await loadIdentity("tls", tls),
    byName: await loadNamedIdentities(tls.sni),
    authorities: await loadAuthorities("tls.clientCaCerts", tls.clientCaCerts),
  };
  const { serverContext } = await import("./tls_context.ts");
  return await serverContext(config).catch((error) => {
    throw explain(action, address, error);
  });
}

/** The same for a client of `address`. */
export async function prepareClientTls(
  action: string,
  address: Address,
  tls: ClientTlsOptions = {},
): Promise<Secure> {
  checkOptions("use tls", tls, CLIENT_TLS_OPTIONS);
  const host = tls.serverName ?? address.hostname;
  if (typeof host !== "string" || host === "") {
    throw new TypeError(badOption("tls.serverName", host, "a host name"));
  }
  const hasIdentity = tls.cert !== undefined || tls.key !== undefined;
  const config = {
    ...sharedConfig(tls),
    host,
    withDefaults: !flag("tls.onlyCaCerts", tls.onlyCaCerts),
    identity: hasIdentity ? await loadIdentity("tls", tls) : undefined,
    authorities: await loadAuthorities("tls.caCerts", tls.caCerts),
  };
  if (!config.withDefaults && config.authorities.length === 0 && config.verify === undefined) {
    throw new TypeError("Cannot use tls.onlyCaCerts without tls.caCerts: nobody would be trusted");
  }
  const { clientContext } = await import("./tls_context.ts");
  return await clientContext(config).catch((error) => {
    throw explain(action, address, error);
  });
}

/** For `https://` and `wss://`, where the TLS is Deno's own and takes few options. */
export async function loadWebTls(
  action: string,
  address: Address,
  side: "server" | "client",
  tls: ServerTlsOptions | ClientTlsOptions = {},
): Promise<{ cert?: string; key?: string; caCerts?: string[] }> {
  if (side === "server") requireIdentity(action, address, tls);
  const known = side === "server" ? ["cert", "key"] : ["cert", "key", "caCerts"];
  // Inherited ones count too: a `verify` that went unused would let anyone in.
  const given = [...SERVER_TLS_OPTIONS, ...CLIENT_TLS_OPTIONS].find((name) =>
    !known.includes(name) && (tls as Record<string, unknown> | null)?.[name] !== undefined
  );
  if (given !== undefined) {
    throw new TypeError(
      `Cannot ${action} ${address.uri} with tls.${given}: over ${address.transport}:// Deno ` +
        `takes only ${known.join(", ")}`,
    );
  }
  checkOptions("use tls", tls, [...SERVER_TLS_OPTIONS, ...CLIENT_TLS_OPTIONS]);
  const caCerts = await loadAuthorities("tls.caCerts", (tls as ClientTlsOptions).caCerts);
  if (tls.cert === undefined && tls.key === undefined) return { caCerts };
  const { cert, key } = await loadIdentity("tls", tls);
  return side === "server" ? { cert, key } : { cert, key, caCerts };
}

function requireIdentity<T extends ServerTlsOptions | ClientTlsOptions>(
  action: string,
  address: Address,
  tls: T | undefined,
): asserts tls is T {
  if (tls?.cert !== undefined && tls.key !== undefined) return;
  throw new TypeError(
    `Cannot ${action} ${address.uri} without a certificate and its key: pass tls: { cert, key }`,
  );
}

function sharedConfig(tls: ServerTlsOptions | ClientTlsOptions) {
  const { minVersion = "TLSv1.2", verify } = tls;
  if (minVersion !== "TLSv1.2" && minVersion !== "TLSv1.3") {
    throw new TypeError(badOption("tls.minVersion", minVersion, '"TLSv1.2" or "TLSv1.3"'));
  }
  if (verify !== undefined) checkCallback("tls.verify", verify);
  const alpnProtocols = list("tls.alpnProtocols", tls.alpnProtocols);
  for (const name of alpnProtocols ?? []) {
    if (typeof name === "string" && name !== "" && utf8Length(name) < 256) continue;
    throw new TypeError(badOption("one of tls.alpnProtocols", name, "a name of 1 to 255 bytes"));
  }
  return { minVersion, verify: verify?.bind(tls), alpnProtocols };
}

async function loadIdentity(
  origin: string,
  { cert, key }: { cert?: string | URL; key?: string | URL },
): Promise<Identity> {
  if (cert === undefined || key === undefined) {
    throw new TypeError(`Cannot use ${origin}: cert and key go together; pass both`);
  }
  return {
    origin,
    cert: (await loadPem(`${origin}.cert`, cert, "CERTIFICATE")).join(""),
    key: (await loadPem(`${origin}.key`, key, "PRIVATE KEY")).join(""),
  };
}

async function loadNamedIdentities(
  sni: ServerTlsOptions["sni"] = {},
): Promise<Map<string, Identity>> {
  if (typeof sni !== "object" || sni === null || Symbol.iterator in sni) {
    throw new TypeError('Cannot use tls.sni: it must be an object, as { "host": { cert, key } }');
  }
  const identities = new Map<string, Identity>();
  for (const [given, identity] of Object.entries(sni)) {
    const [, wildcard, host] = /^(\*\.|)(.*?)\.?$/s.exec(given)!;
    const name = domainToASCII(host);
    if (/[:/]/.test(host) || !/^([\w-]+\.)*[\w-]*[a-z][\w-]*$/.test(name)) {
      throw new TypeError(
        badOption("a name in tls.sni", given, 'a host name, or a wildcard such as "*.example.com"'),
      );
    }
    const origin = `tls.sni[${describe(given)}]`;
    checkOptions(`use ${origin}`, identity, ["cert", "key"]);
    identities.set(wildcard + name, await loadIdentity(origin, identity));
  }
  return identities;
}

async function loadAuthorities(
  name: string,
  sources: readonly (string | URL)[] | undefined,
): Promise<string[]> {
  const loading = list(name, sources)?.map((source) => loadPem(name, source, "CERTIFICATE"));
  return (await Promise.all(loading ?? [])).flat();
}

function list<T>(name: string, values: readonly T[] | undefined): T[] | undefined {
  if (values === undefined || Array.isArray(values)) return values?.slice();
  // The value is not shown, as it may be a secret in the wrong place.
  throw new TypeError(`Cannot use ${name}: it must be an array`);
}
