// The limits that a certificate sets on itself and on those below it, from RFC 5280:
//
//   basicConstraints = SEQUENCE { BOOLEAN isAuthority?, INTEGER pathLength? }
//   keyUsage         = BIT STRING
//   extendedKeyUsage = SEQUENCE of id
//   nameConstraints  = SEQUENCE { [0] permitted?, [1] excluded? }, each of SEQUENCE { name }
//   authorityKeyId   = SEQUENCE { [0] key id?, [1] issuer?, [2] serial? }
//
// Each check throws an error whose message lacks a subject, such as "has expired".

import { Buffer } from "node:buffer";
import type { X509Certificate } from "node:crypto";
import {
  ALT_NAMES,
  DNS,
  EMAIL,
  extensionOf,
  extensionsOf,
  IP,
  itemsOf,
  partsOf,
  patternsFor,
} from "./certificate.ts";
import { type Element, elementsOf } from "./der.ts";

const [KEY_USAGE, BASIC_CONSTRAINTS, NAME_CONSTRAINTS] = ["551d0f", "551d13", "551d1e"];
const [CRL_POINTS, EXTENDED_KEY_USAGE] = ["551d1f", "551d25"];
const [SUBJECT_KEY_ID, AUTHORITY_KEY_ID] = ["551d0e", "551d23"];
const NETSCAPE_TYPE = "6086480186f8420101";
/** What Deno lets a peer mark as critical. */
const UNDERSTOOD = [
  KEY_USAGE,
  ALT_NAMES,
  BASIC_CONSTRAINTS,
  NAME_CONSTRAINTS,
  CRL_POINTS,
  EXTENDED_KEY_USAGE,
];
/** A trusted authority may mark these too. They bind only a verifier that asks for a policy. */
const POLICIES = ["551d20", "551d21", "551d24", "551d36"];

const [SIGNATURE, ENCIPHERMENT, AGREEMENT, CERT_SIGN] = [0x80, 0x20, 0x08, 0x04];
const ROLES = {
  server: { purpose: "2b06010505070301", usage: SIGNATURE | ENCIPHERMENT | AGREEMENT, type: 0x40 },
  client: { purpose: "2b06010505070302", usage: SIGNATURE | AGREEMENT, type: 0x80 },
};
const MOST_INTERMEDIATES = 6;
const INTEGER = 0x02;
const [KEY_ID, SERIAL] = [0x80, 0x82];
const [PERMITTED, EXCLUDED, DIRECTORY] = [0xa0, 0xa1, 0xa4];

export type Role = keyof typeof ROLES;

export function checkDates({ validFrom, validTo }: X509Certificate): void {
  const now = Date.now();
  if (!(now < Date.parse(validTo) + 1000)) {
    throw new Error("has expired; renew it, or check this machine's clock");
  }
  if (!(now >= Date.parse(validFrom))) {
    throw new Error("is not valid yet; check the clocks of both machines");
  }
}

/** Checks that a peer's own certificate is meant for its side of TLS. */
export function checkUse({ raw }: X509Certificate, role: Role): void {
  checkCritical(raw);
  checkPurpose(raw, role);
  if (hasBit(raw, KEY_USAGE, ROLES[role].usage) === false) {
    throw new Error("has a keyUsage without digitalSignature");
  }
  if (hasBit(raw, NETSCAPE_TYPE, ROLES[role].type) === false) {
    throw new Error(`has an nsCertType without ${role}`);
  }
}

/** Checks that `signer` may vouch for the certificates `below` it, of which the peer's is first. */
export function checkSigner(
  signer: X509Certificate,
  below: X509Certificate[],
  role: Role,
  isTrusted: boolean,
): void {
  const { raw } = signer;
  const maySign = hasBit(raw, KEY_USAGE, CERT_SIGN);
  // Roots from before basicConstraints are still in use.
  const isOldRoot = isTrusted && extensionOf(raw, BASIC_CONSTRAINTS) === undefined &&
    (maySign ?? (partsOf(raw).version === undefined && isSelfIssued(signer)));
  if (!signer.ca && !isOldRoot) throw new Error("is no authority: it lacks CA:TRUE");
  if (maySign === false) throw new Error("has a keyUsage without keyCertSign");
  checkDates(signer);
  checkCritical(raw, isTrusted ? POLICIES : []);
  checkPurpose(raw, role);
  checkKeyId(raw, below.at(-1)!.raw);
  if (!isTrusted && below.length > MOST_INTERMEDIATES) {
    throw new Error(`is one more than the ${MOST_INTERMEDIATES} intermediates that Deno follows`);
  }
  // RFC 5280 does not count an authority's certificate for its own next key. Deno does.
  const depth = below.slice(1).filter((each) => !(isTrusted && isSelfIssued(each))).length;
  const limit = itemsOf(raw, BASIC_CONSTRAINTS)?.find(({ tag }) => tag === INTEGER)
    ?.content.reduce((sum, digit) => sum * 256 + digit, 0);
  if (limit !== undefined && depth > limit) {
    throw new Error(`has more authorities below it than its pathlen of ${limit}`);
  }
  checkNames(raw, below);
}

export function checkCritical(der: Uint8Array, alsoAllowed: string[] = []): void {
  for (const [id, { isCritical }] of extensionsOf(der)) {
    if (!isCritical || UNDERSTOOD.includes(id) || alsoAllowed.includes(id)) continue;
    throw new Error("has a critical extension that Deno does not know");
  }
}

function checkPurpose(der: Uint8Array, role: Role): void {
  const purposes = itemsOf(der, EXTENDED_KEY_USAGE)?.map(({ content }) => content.toHex());
  if (purposes?.includes(ROLES[role].purpose) === false) {
    throw new Error(`has an extendedKeyUsage without ${role}Auth`);
  }
}

function checkKeyId(signer: Uint8Array, signed: Uint8Array): void {
  for (const { tag, content } of itemsOf(signed, AUTHORITY_KEY_ID) ?? []) {
    const actual = tag === KEY_ID
      ? extensionOf(signer, SUBJECT_KEY_ID)
      : tag === SERIAL && partsOf(signer).serial;
    if (actual && actual.content.toHex() !== content.toHex()) {
      throw new Error("is not the one in the authorityKeyIdentifier of what it signed");
    }
  }
}

/** Whether any of `bits` is set in an extension. Gives `undefined` if there is no such extension. */
function hasBit(der: Uint8Array, id: string, bits: number): boolean | undefined {
  const flags = extensionOf(der, id);
  return flags && (flags.content[1] & bits) !== 0;
}

const isSelfIssued = ({ subject, issuer }: X509Certificate) => subject === issuer;

type Name = Pick<Element, "tag" | "content">;

function checkNames(signer: Uint8Array, below: X509Certificate[]): void {
  const lists = itemsOf(signer, NAME_CONSTRAINTS);
  if (lists === undefined) return;
  const rangesFor = (name: Name, list: number) =>
    lists.filter(({ tag }) => tag === list)
      .flatMap(({ content }) => elementsOf(content))
      .map(({ content }) => elementsOf(content)[0])
      .filter(({ tag }) => tag === name.tag);
  for (const [at, certificate] of below.entries()) {
    const altNames: Name[] = itemsOf(certificate.raw, ALT_NAMES) ?? [];
    const needsHost = at === 0 && !altNames.some(({ tag }) => tag === DNS);
    for (const name of [...altNames, ...namesInSubject(certificate, needsHost)]) {
      const [permitted, excluded] = [rangesFor(name, PERMITTED), rangesFor(name, EXCLUDED)];
      if (permitted.length + excluded.length === 0) continue;
      const isWithin = name.tag === EMAIL && altNames.includes(name) ? undefined : WITHIN[name.tag];
      if (isWithin === undefined) {
        throw new Error("has nameConstraints on a kind of name that Deno cannot check");
      }
      const covers = ({ content }: Element) => isWithin(name.content, content);
      // A wildcard must not stand for an excluded name either.
      const meets = (range: Element) =>
        covers(range) ||
        name.tag === DNS && patternsFor(lowerCase(range.content))[1] === lowerCase(name.content);
      if (permitted.length > 0 && !permitted.some(covers) || excluded.some(meets)) {
        throw new Error("has nameConstraints that forbid a name below it");
      }
    }
  }
}

/** The subject itself, and what in it could be taken for a mail address or a host name. */
function namesInSubject({ subject = "" }: X509Certificate, needsHost: boolean): Name[] {
  const find = (tag: number, pattern: RegExp) =>
    (subject.match(pattern) ?? []).map((text) => ({ tag, content: Buffer.from(text) }));
  return [
    { tag: DIRECTORY, content: Buffer.from(subject) },
    ...find(EMAIL, /(?<=(^| \+ )emailAddress=)\S*/gm),
    ...needsHost ? find(DNS, /(?<=(^| \+ )CN=)[\w-]+(\.[\w-]+)+(?=$| \+ )/gm) : [],
  ];
}

const WITHIN: Record<number, ((name: Uint8Array, range: Uint8Array) => boolean) | undefined> = {
  /** A domain with a leading dot stands only for what is below it, and an empty one for all. */
  [DNS](name, range) {
    const [host, domain] = [name, range].map(lowerCase);
    return domain === "" || host === domain || host.endsWith(domain.replace(/^\.?/, "."));
  },
  /** A range is one mailbox, one host, or with a leading dot the hosts below a domain. */
  [EMAIL](name, range) {
    const [address, limit] = [name, range].map(lowerCase);
    return address === limit || address.endsWith(limit.startsWith(".") ? limit : `@${limit}`);
  },
  /** A range is an address followed by its mask. */
  [IP]: (ip, range) =>
    range.length === 2 * ip.length &&
    ip.every((byte, at) => ((byte ^ range[at]) & range[ip.length + at]) === 0),
};

const lowerCase = (text: Uint8Array) => Buffer.from(text).toString().toLowerCase();
