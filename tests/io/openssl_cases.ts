import { CA, type Chain, type ChainMaker, HOST, type Link, NO_CA } from "./openssl_chains.ts";

export interface Case {
  name: string;
  make(maker: ChainMaker): Chain | Promise<Chain>;
  /** What the error must say, wherever the chain is refused. */
  reason?: string;
  /** Set where OpenSSL accepts what is refused here: the words of the JSDoc that say so. */
  stricter?: string;
  host?: string;
}

type Expected = Pick<Case, "reason" | "stricter" | "host">;

const NAMED = `subjectAltName=DNS:${HOST}`;
const authority = (...more: string[]): Link => ({ extensions: [CA, ...more] });
const leaf = (...more: string[]): Link => ({ extensions: [NO_CA, NAMED, ...more] });
const leafFor = (names: string, subject?: string): Link => ({
  extensions: [NO_CA, `subjectAltName=${names}`],
  subject,
});

const chain = (links: Link[], expected: Expected = {}, trustedAt = 0): Case => ({
  name: JSON.stringify([...links, expected.host ?? HOST, trustedAt]),
  make: (maker) => maker.make(links, trustedAt),
  ...expected,
});

/** The same signer as the root, and as an intermediate. */
const signer = (link: Link, expected: Expected = {}, below: Link[] = [{}]) => [
  chain([link, ...below], expected),
  chain([{}, link, ...below], expected),
];

const OTHER_HOST = { reason: "another host name" };
const ONLY_ALT_NAMES = { ...OTHER_HOST, stricter: "is not in `subjectAltName`" };
const named = (names: string, expected: Expected = {}) => chain([{}, leafFor(names)], expected);
const names = [
  named("DNS:WWW.Shop.TEST"),
  named(`DNS:a.test,DNS:${HOST}`),
  named("DNS:shop.test", OTHER_HOST),
  named(`DNS:${HOST}.`, OTHER_HOST),
  named("DNS:*.shop.test"),
  named("DNS:*.shop.test", { ...OTHER_HOST, host: "shop.test" }),
  named("DNS:*.shop.test", { ...OTHER_HOST, host: "a.b.shop.test" }),
  named("DNS:*.shop.test", { ...OTHER_HOST, host: "a_b.shop.test" }),
  named("DNS:a_b.shop.test", { host: "a_b.shop.test" }),
  named("DNS:*.test", { ...OTHER_HOST, host: "shop.test" }),
  named("DNS:www.*.test", OTHER_HOST),
  named("DNS:w*.shop.test", { ...OTHER_HOST, stricter: "part of a label" }),
  named("IP:10.0.0.7", { host: "10.0.0.7" }),
  named("IP:fd00:0::7", { host: "fd00::7" }),
  named("IP:10.0.0.8", { ...OTHER_HOST, host: "10.0.0.7" }),
  named("DNS:10.0.0.7", { ...OTHER_HOST, host: "10.0.0.7" }),
  named(`URI:${HOST},email:${HOST}`, OTHER_HOST),
  chain([{}, { extensions: [NO_CA], subject: `/CN=${HOST}` }], ONLY_ALT_NAMES),
  chain([{}, leafFor("DNS:a.test", `/CN=${HOST}`)], OTHER_HOST),
];

const KIND_OF_KEY = { reason: "kind of key", stricter: "Its keys are not all" };
const HASH = { reason: "hash", stricter: "A signature uses a hash other than" };
const pss = (salt: string) => `-sigopt rsa_padding_mode:pss -sigopt rsa_pss_saltlen:${salt}`;
const signed = (key: string, signing: string, expected?: Expected) =>
  chain([{ key }, { signing }], expected);
const algorithms = [
  ...["P-384", "P-521", "ed25519", "rsa:2048"].flatMap((key) => [
    signed(key, key === "P-521" ? "-sha512" : ""),
    chain([{}, { key }]),
  ]),
  ...["rsa:1024", "rsa-pss:2048", "P-224", "secp256k1", "ed448"]
    .map((key) => chain([{ key }, {}], KIND_OF_KEY)),
  chain([{}, { key: "rsa:1024" }, {}], KIND_OF_KEY),
  chain([{}, { key: "rsa:1024" }], KIND_OF_KEY),
  ...["P-256", "P-384", "P-521", "rsa:2048"].flatMap((key) => [
    signed(key, "-sha384"),
    signed(key, "-sha512"),
  ]),
  signed("P-521", "-sha256", { reason: "P-521 and SHA-256", stricter: "P-521 with SHA-256" }),
  chain([{ key: "rsa:1024" }], KIND_OF_KEY),
  signed("P-256", "-sha1", HASH),
  ...["-md5", "-sha1", "-sha224", "-sha3-256"].map((hash) => signed("rsa:2048", hash, HASH)),
  chain([{}, { signing: "-sha1" }, {}], HASH),
  chain([{ signing: "-sha1" }, {}]),
  signed("rsa:2048", pss("digest")),
  signed("rsa:2048", `-sha512 ${pss("digest")}`),
  signed("rsa:2048", pss("max"), { reason: "RSA-PSS", stricter: "salt" }),
];

const NO_AUTHORITY = { reason: "is no authority" };
const CRITICAL = { reason: "critical extension" };
const POLICY = "certificatePolicies=critical,1.2.3.4";
const UNKNOWN = "1.2.3.4=critical,ASN1:NULL";
const pathlen = (most: number): Link => ({ extensions: [`${CA},pathlen:${most}`] });
const signers = [
  chain([{}, {}, {}, {}]),
  chain([{}, {}, {}], {}, 1),
  chain(Array(8).fill({})),
  chain(Array(9).fill({}), { reason: "intermediate", stricter: "more than 6 intermediate" }),
  chain([{}]),
  chain([leaf("keyUsage=critical,digitalSignature")]),
  chain([{}, {}], { reason: "add its authority", stricter: "not self-signed" }, 1),
  ...signer(leaf(), NO_AUTHORITY),
  ...signer(leaf("keyUsage=keyCertSign"), NO_AUTHORITY),
  chain([{ ...leaf(), subject: "/CN=twin" }, { subject: "/CN=twin" }], NO_AUTHORITY),
  ...signer({ extensions: [NAMED] }, NO_AUTHORITY),
  ...signer({ extensions: ["keyUsage=keyCertSign"] }, NO_AUTHORITY),
  ...signer({ extensions: [] }, { reason: "not trusted" }),
  ...signer(authority("keyUsage=critical,keyCertSign")),
  ...signer(authority("keyUsage=digitalSignature,cRLSign"), { reason: "keyCertSign" }),
  ...signer(pathlen(0)),
  ...signer(pathlen(0), { reason: "pathlen of 0" }, [{}, {}]),
  ...signer(pathlen(1), {}, [{}, {}]),
  ...signer(pathlen(1), { reason: "pathlen of 1" }, [{}, {}, {}]),
  ...signer(
    { ...pathlen(0), subject: "/CN=renewed" },
    { reason: "pathlen of 0", stricter: "counts towards" },
    [{ subject: "/CN=renewed" }, {}],
  ),
  ...["serverAuth", "clientAuth", "codeSigning", "anyExtendedKeyUsage"].flatMap((purpose) => [
    ...signer(authority(`extendedKeyUsage=${purpose}`), { reason: "extendedKeyUsage" }),
    chain([{}, leaf(`extendedKeyUsage=${purpose}`)], { reason: "extendedKeyUsage" }),
  ]),
  ...signer(authority(UNKNOWN), CRITICAL),
  ...signer(authority(POLICY), { ...CRITICAL, stricter: "critical" }),
];

const leaves = [
  ...["digitalSignature", "keyEncipherment", "keyAgreement", "nonRepudiation"]
    .map((usage) => chain([{}, leaf(`keyUsage=${usage}`)], { reason: "keyUsage" })),
  ...["server", "client"]
    .map((type) => chain([{}, leaf(`nsCertType=${type}`)], { reason: "nsCertType" })),
  chain([{}, { extensions: [NAMED] }]),
  chain([{}, leaf("1.2.3.4=ASN1:NULL")]),
  chain([{}, leaf(UNKNOWN)], CRITICAL),
  chain([{}, leaf(POLICY)], { ...CRITICAL, stricter: "critical" }),
  chain([{}, leaf("authorityKeyIdentifier=keyid,issuer:always")]),
  ...["3003800107", "3003820107"].map((der) =>
    chain([{}, leaf(`authorityKeyIdentifier=DER:${der}`)], { reason: "authorityKeyIdentifier" })
  ),
  chain([{}, authority(NAMED)], { reason: "marked as a CA", stricter: "is marked `CA:TRUE`" }),
  chain([{}, { extensions: [], subject: `/CN=${HOST}` }], {
    reason: "version 1",
    stricter: "version 1",
  }),
];

const FORBIDDEN = { reason: "nameConstraints that forbid" };
const UNCHECKED = { reason: "cannot check", stricter: "`nameConstraints` apply to" };
const limited = (limits: string, below: Link[], expected?: Expected) =>
  signer(authority(...`nameConstraints=critical,${limits}`.split("\n")), expected, below);
const NETWORK = "IP:10.0.0.0/255.0.0.0";
const also = (name: string) => [leafFor(`DNS:${HOST},${name}`)];
const mailing = (address: string) => [{ subject: `/CN=ada/emailAddress=${address}` }];
const constraints = [
  ...limited("permitted;DNS:shop.test", [{}]),
  ...limited("permitted;DNS:.shop.test", [leafFor("DNS:*.shop.test")]),
  ...limited("permitted;DNS:hop.test", [{}], FORBIDDEN),
  ...limited("permitted;DNS:shop.test", also("DNS:bank.test"), FORBIDDEN),
  ...limited("permitted;DNS:shop.test", [authority("subjectAltName=DNS:a.test"), {}], FORBIDDEN),
  ...limited("permitted;DNS:shop.test", [leafFor("IP:10.0.0.7", "/CN=bank.test")], {
    ...FORBIDDEN,
    host: "10.0.0.7",
  }),
  ...limited("permitted;DNS:shop.test", [
    leafFor("IP:10.0.0.7", "/O=a+CN=bank.test+L=far-far-away"),
  ], {
    ...FORBIDDEN,
    host: "10.0.0.7",
  }),
  ...limited("excluded;DNS:SHOP.test", [{}], FORBIDDEN),
  ...limited(`excluded;DNS:${HOST}`, [leafFor("DNS:*.shop.test")], {
    ...FORBIDDEN,
    stricter: "wildcard could stand for",
  }),
  ...limited(`permitted;${NETWORK}`, also("IP:10.0.0.7")),
  ...limited(`permitted;${NETWORK}`, also("IP:fd00::7"), FORBIDDEN),
  ...limited(`excluded;${NETWORK}`, also("IP:10.0.0.7"), FORBIDDEN),
  ...limited("permitted;email:shop.test", mailing("ada@shop.test")),
  ...limited("permitted;email:shop.test", mailing("ada@bank.test"), FORBIDDEN),
  ...limited("permitted;email:shop.test", also("email:ada@shop.test"), UNCHECKED),
  ...limited("permitted;URI:shop.test", also("URI:spiffe://bank.test/ada"), UNCHECKED),
  ...limited("permitted;dirName:own\n[own]\nO=Shop", [{ subject: "/O=Shop/CN=ada" }], UNCHECKED),
  ...limited("permitted;dirName:own\n[own]\nO=Shop", [{ subject: "/O=Bank/CN=ada" }], UNCHECKED),
];

const periods: [[number, number], string?][] = [
  [[-2, -1], "has expired"],
  [[1, 2], "is not valid yet"],
  [[-10_000, 30_000]],
];
const dates = periods.flatMap(([days, reason]) =>
  ["root", "intermediate", "leaf"].map((name, at): Case => ({
    name: `${name} valid for days ${days}`,
    make: (maker) => maker.dated(at, days),
    reason: reason && `${name === "leaf" ? "certificate" : '"'} ${reason}`,
  }))
);

export const CASES: Record<string, Case[]> = {
  names,
  "keys and hashes": algorithms,
  "limits of signers": signers,
  "limits of the peer's own certificate": leaves,
  "name constraints": constraints,
  dates,
};
