// The subjects of one name's stream: version 1, which docs/formats.md describes.

import { Buffer } from "node:buffer";
import { decodeKey, encodeKey, partitionOf } from "../../../entities/keys.ts";

/** Says that a key may have an alarm for this time. Only the key's entry is authoritative. */
export interface Marker {
  readonly key: string;
  readonly time: number;
  readonly revision: number;
}

export class Subjects {
  readonly all: string;
  readonly map: string;
  readonly #prefix: string;

  /** `namespace` and `name` have been escaped. */
  constructor(namespace: string, name: string) {
    this.#prefix = `troupe.${namespace}.entities.${name}`;
    this.all = `${this.#prefix}.>`;
    this.map = `${this.#prefix}.map`;
  }

  entry(key: string): string {
    return `${this.#prefix}.key.${tokensOf(key)}`;
  }

  marker(key: string, time: number): string {
    const bytes = Buffer.alloc(8);
    bytes.writeDoubleBE(time + 0);
    return `${this.#prefix}.alarm.${tokensOf(key)}.${bytes.toString("hex")}`;
  }

  /** Matches the entries or the markers of one partition, or of all. */
  filter(kind: "key" | "alarm", partition: number | "*" = "*"): string {
    return `${this.#prefix}.${kind}.${partition}.${kind === "key" ? "*" : "*.*"}`;
  }
}

/** `subject` is that of an entry or a marker. */
export function partitionIn(subject: string): number {
  return Number(subject.split(".")[5]);
}

export function keyIn(subject: string): string {
  return decodeKey(Buffer.from(subject.split(".")[6], "base64url"));
}

export function markerIn(subject: string, revision: number): Marker | undefined {
  const bytes = Buffer.from(subject.split(".")[7], "hex");
  const time = bytes.length === 8 ? bytes.readDoubleBE() : NaN;
  return Number.isFinite(time) ? { key: keyIn(subject), time, revision } : undefined;
}

function tokensOf(key: string): string {
  return `${partitionOf(key)}.${Buffer.from(encodeKey(key)).toString("base64url")}`;
}
