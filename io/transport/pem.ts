import { describe } from "../../protocols/checks.ts";
import { parseUri } from "../address.ts";
import { explain } from "../errors.ts";
import { badOption } from "../options.ts";

/** Gives the blocks that have `label`, as Deno wants them. No message quotes the text, which may be a key. */
export async function loadPem(
  name: string,
  source: string | URL,
  label: string,
): Promise<string[]> {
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
  if (blocks !== null) return blocks.map((block) => `${block}\n`);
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
