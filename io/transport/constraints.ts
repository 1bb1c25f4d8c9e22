// The limits that a certificate sets on itself and on those below it, from RFC 5280:
//
//   basicConstraints = SEQUENCE { BOOLEAN isAuthority?, INTEGER pathLength? }
//   extendedKeyUsage = SEQUENCE of id
//   nameConstraints  = SEQUENCE { [0] permitted?, [1] excluded? }, each of SEQUENCE { name }

import { Buffer } from "node:buffer";
import { ALT_NAMES, DNS, extensionOf, IP } from "./certificate.ts";
import { type Element, elementsOf } from "./der.ts";

const [BASIC_CONSTRAINTS, NAME_CONSTRAINTS, EXTENDED_KEY_USAGE] = ["551d13", "551d1e", "551d25"];
const PURPOSES = { server: "2b06010505070301", client: "2b06010505070302" };
const INTEGER = 0x02;
const [PERMITTED, EXCLUDED] = [0xa0, 0xa1];

export function allowsPurpose(der: Uint8Array, peer: keyof typeof PURPOSES): boolean {
  return extensionOf(der, EXTENDED_KEY_USAGE)
    ?.some(({ content }) => Buffer.from(content).toString("hex") === PURPOSES[peer]) ?? true;
}

/** Whether `count` intermediate certificates may stand below `issuer`. */
export function allowsDepth(issuer: Uint8Array, count: number): boolean {
  const limit = extensionOf(issuer, BASIC_CONSTRAINTS)?.find(({ tag }) => tag === INTEGER);
  return limit === undefined || count <= limit.content.reduce((sum, digit) => sum * 256 + digit, 0);
}

/** Whether `issuer` may vouch for each host name and IP address of `own`. */
export function allowsNames(issuer: Uint8Array, own: Uint8Array): boolean {
  const lists = extensionOf(issuer, NAME_CONSTRAINTS);
  if (lists === undefined) return true;
  const rangesFor = (name: Element, list: number) =>
    lists.filter(({ tag }) => tag === list)
      .flatMap(({ content }) => elementsOf(content))
      .map(({ content }) => elementsOf(content)[0])
      .filter(({ tag }) => tag === name.tag);
  const names = extensionOf(own, ALT_NAMES)?.filter(({ tag }) => tag === DNS || tag === IP) ?? [];
  return names.every((name) => {
    const covers = ({ content }: Element) =>
      (name.tag === IP ? isInNetwork : isInDomain)(name.content, content);
    const permitted = rangesFor(name, PERMITTED);
    return (permitted.length === 0 || permitted.some(covers)) &&
      !rangesFor(name, EXCLUDED).some(covers);
  });
}

/** A domain with a leading dot stands only for what is below it, and an empty one for all. */
function isInDomain(name: Uint8Array, range: Uint8Array): boolean {
  const [host, domain] = [name, range].map((text) => Buffer.from(text).toString().toLowerCase());
  return domain === "" || host === domain || host.endsWith(domain.replace(/^\.?/, "."));
}

/** `range` is an address followed by its mask. */
function isInNetwork(ip: Uint8Array, range: Uint8Array): boolean {
  return range.length === 2 * ip.length &&
    ip.every((byte, at) => ((byte ^ range[at]) & range[ip.length + at]) === 0);
}
