import { checkOptions, describe } from "../../protocols/checks.ts";
import { type Address, parseUri } from "../address.ts";
import { explain } from "../errors.ts";
import { badOption } from "../options.ts";
import type { ClientTlsOptions, ServerTlsOptions } from "../types.ts";

/** Options that promise TLS must never end in plain text. */
export function refuseMisplacedTls(action: string, address: Address, tls: unknown): void {
  if (tls === undefined || address.transport === "stcp") return;
  throw new TypeError(
    `Cannot ${action} ${address.uri} with tls options: it is not encrypted; use stcp://, or leave ` +
      `tls out`,
  );
}

export async function loadServerTls(
  address: Address,
  tls: ServerTlsOptions | undefined,
): Promise<{ cert: string; key: string; alpnProtocols?: string[] }> {
  if (tls?.cert === undefined || tls.key === undefined) {
    throw new TypeError(
      `Cannot listen on ${address.uri} without a certificate and its key: pass tls: { cert, key }`,
    );
  }
  checkOptions("use tls", tls, ["cert", "key", "alpnProtocols"]);
  return {
    cert: await loadPem("tls.cert", tls.cert, "CERTIFICATE"),
    key: await loadPem("tls.key", tls.key, "PRIVATE KEY"),
    alpnProtocols: list("tls.alpnProtocols", tls.alpnProtocols),
  };
}

export async function loadClientTls(
  address: Address,
  tls: ClientTlsOptions = {},
): Promise<Deno.StartTlsOptions> {
  checkOptions("use tls", tls, ["caCerts", "serverName", "alpnProtocols"]);
  const authorities = list("tls.caCerts", tls.caCerts) ?? [];
  return {
    hostname: tls.serverName ?? address.hostname,
    caCerts: await Promise.all(
      authorities.map((pem) => loadPem("tls.caCerts", pem, "CERTIFICATE")),
    ),
    alpnProtocols: list("tls.alpnProtocols", tls.alpnProtocols),
  };
}

function list<T>(name: string, values: readonly T[] | undefined): T[] | undefined {
  if (values === undefined || Array.isArray(values)) return values?.slice();
  // The value is not shown, as it may be a secret in the wrong place.
  throw new TypeError(`Cannot use ${name}: it must be an array`);
}

/** Gives PEM text as Deno wants it. No message quotes the text, which may be a key. */
async function loadPem(name: string, source: string | URL, label: string): Promise<string> {
  if (typeof source !== "string" && !(source instanceof URL)) {
    throw new TypeError(badOption(name, source, "PEM text or a file: URL"));
  }
  const isFile = source instanceof URL || source.startsWith("file:");
  const raw = isFile ? await readPemFile(name, source) : source;
  const pem = raw.replaceAll("\ufeff", "").split(/\r\n?|\n/).map((line) => line.trim()).join("\n");
  const origin = isFile ? `${name} from ${describe(String(source))}` : name;
  if (label === "PRIVATE KEY" && /BEGIN ENCRYPTED|Proc-Type: 4,ENCRYPTED/.test(pem)) {
    throw new TypeError(`Cannot use ${origin}: it is encrypted; decrypt it with \`openssl pkey\``);
  }
  // Only the wanted blocks, as one file often holds both the certificate and its key.
  const blocks = pem.match(new RegExp(`^-----BEGIN [A-Z ]*${label}-----$[^-]+-----END .+`, "gm"));
  if (blocks !== null) return `${blocks.join("\n")}\n`;
  const remedy = pem.includes("-----BEGIN")
    ? "check that certificate and key are not swapped, and that its line breaks are intact"
    : isFile
    ? "convert it to PEM with openssl"
    : 'pass PEM text, or a file as a URL such as new URL("./cert.pem", import.meta.url)';
  throw new TypeError(`Cannot use ${origin}: it holds no PEM ${label} block; ${remedy}`);
}

async function readPemFile(name: string, url: string | URL): Promise<string> {
  const action = `read ${name} from`;
  const address = parseUri(action, url);
  if (address.transport !== "file") {
    throw new TypeError(badOption(name, address.uri, "a file: URL"));
  }
  try {
    const bytes = await Deno.readFile(address.path);
    // Windows PowerShell's > writes UTF-16.
    return new TextDecoder(bytes[0] === 0xff && bytes[1] === 0xfe ? "utf-16le" : "utf-8").decode(
      bytes,
    );
  } catch (error) {
    throw explain(action, address, error);
  }
}
