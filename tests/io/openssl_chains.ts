// Chains of certificates, and what `openssl verify` says of them.

import { certify } from "./certificates.ts";

export const CA = "basicConstraints=critical,CA:TRUE";
export const NO_CA = "basicConstraints=critical,CA:FALSE";
export const HOST = "www.shop.test";

/** One certificate. What is left out is as in a sound chain. */
export interface Link {
  /** Lines of an OpenSSL extension file. With none at all, it is of version 1. */
  extensions?: string[];
  subject?: string;
  /** "P-256", "rsa:2048" or "ed25519", say. */
  key?: string;
  /** The options of `openssl x509` with which it is signed. */
  signing?: string;
}

/** The paths of PEM files. `signers` holds what a peer sends after its own certificate. */
export interface Chain {
  trusted: string;
  signers: string | undefined;
  cert: string;
  key: string;
}

export class ChainMaker {
  readonly #directory: string;
  readonly #made = new Map<string, string>();
  #count = 0;

  constructor(directory: string) {
    this.#directory = directory;
  }

  /** The first link is self-signed, and each signs the next. The one at `trustedAt` is trusted. */
  make(links: Link[], trustedAt = 0): Chain {
    const made: { cert: string; key: string }[] = [];
    for (const [at, link] of links.entries()) {
      const isLast = at === links.length - 1;
      const key = this.#output(`genpkey ${keyOptions(link.key ?? "P-256")}`, isLast ? "own" : at);
      const { extensions = isLast ? [NO_CA, `subjectAltName=DNS:${HOST}`] : [CA] } = link;
      const signer = made.at(-1);
      const request = this.#output(
        `req -new -subj ${link.subject ?? `/CN=link-${at}`} -key ${key}`,
      );
      const cert = this.#output(
        `x509 -req -in ${request}` +
          (signer ? ` -CA ${signer.cert} -CAkey ${signer.key}` : ` -key ${key}`) +
          (extensions.length > 0 ? ` -extfile ${this.#save(extensions.join("\n"))}` : "") +
          (link.signing ? ` ${link.signing}` : ""),
      );
      made.push({ cert, key });
    }
    const signers = made.slice(trustedAt + 1, -1).map(({ cert }) => Deno.readTextFileSync(cert));
    return {
      ...made.at(-1)!,
      trusted: made[trustedAt].cert,
      signers: signers.length > 0 ? this.#save(signers.reverse().join("")) : undefined,
    };
  }

  /** Root, intermediate and leaf, one of them with other dates. `openssl x509` cannot set those. */
  async dated(at: number, days: [number, number]): Promise<Chain> {
    const dates = (place: number) => place === at ? { days } : {};
    const root = await certify({ authority: true, ...dates(0) });
    const middle = await certify({ authority: true, issuer: root, ...dates(1) });
    const leaf = await certify({ issuer: middle, hosts: [HOST], ...dates(2) });
    const [trusted, signers, cert, key] = [root.cert, middle.cert, leaf.cert, leaf.key]
      .map((pem) => this.#save(pem));
    return { trusted, signers, cert, key };
  }

  #save(text: string): string {
    return this.#once(text, (path) => Deno.writeTextFileSync(path, text));
  }

  #output(command: string, variant: unknown = ""): string {
    return this.#once(`${command} ${variant}`, (path) => {
      const args = [...command.split(" "), "-out", path];
      const { success, stderr } = new Deno.Command("openssl", { args }).outputSync();
      if (!success) throw new Error(`${command}: ${new TextDecoder().decode(stderr)}`);
    });
  }

  #once(recipe: string, write: (path: string) => void): string {
    if (!this.#made.has(recipe)) {
      const path = `${this.#directory}/${this.#count++}`;
      write(path);
      this.#made.set(recipe, path);
    }
    return this.#made.get(recipe)!;
  }
}

function keyOptions(kind: string): string {
  const [algorithm, bits] = kind.split(":");
  if (bits !== undefined) return `-algorithm ${algorithm} -pkeyopt rsa_keygen_bits:${bits}`;
  if (kind.startsWith("ed")) return `-algorithm ${kind}`;
  return `-algorithm ec -pkeyopt ec_paramgen_curve:${kind}`;
}

export async function opensslAccepts(
  { trusted, signers, cert }: Chain,
  role: "server" | "client",
  host: string,
): Promise<boolean> {
  const name = /^[\d.]+$|:/.test(host) ? "-verify_ip" : "-verify_hostname";
  const args = [
    ...["verify", "-purpose", `ssl${role}`, "-trusted", trusted],
    // Whatever is given as an authority is trusted, be it a root or not.
    "-partial_chain",
    ...signers ? ["-untrusted", signers] : [],
    ...role === "server" ? [name, host] : [],
    cert,
  ];
  const { code, stderr } = await new Deno.Command("openssl", { args }).output();
  // 2 is a refusal, and 1 a mistake in the command.
  if (code !== 0 && code !== 2) throw new Error(new TextDecoder().decode(stderr));
  return code === 0;
}
