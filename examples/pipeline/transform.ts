import { Actor } from "@troupe/actors";

/** Lines travel in batches, since one alone is less work than the asking. */
export interface Batch {
  /** The number of the first, from 1. */
  readonly first: number;
  readonly lines: string[];
  /** About how much of the file they took. */
  readonly size: number;
}

export class Transformer extends Actor {
  static module = import.meta.url;

  transform(batch: Batch, rounds: number): string {
    return transform(batch, rounds, this.ctx.askSignal);
  }
}

/** Gives each record a fingerprint that does not depend on its spacing or the order of its keys. */
export function transform({ first, lines }: Batch, rounds: number, signal: AbortSignal): string {
  return lines.map((line, index) => {
    signal.throwIfAborted();
    if (line.trim() === "") return "";
    const fingerprint = hash(canonical(line, first + index), rounds);
    // The record goes on as it was written: a number may have more digits than JavaScript keeps.
    return `{"fingerprint":"${fingerprint}","record":${line.trim()}}\n`;
  }).join("");
}

function canonical(line: string, number: number): string {
  try {
    return JSON.stringify(JSON.parse(line), withSortedKeys);
  } catch (error) {
    throw new SyntaxError(`line ${number} is not JSON: ${(error as Error).message}`);
  }
}

function withSortedKeys(_key: string, value: unknown): unknown {
  if (typeof value !== "object" || value === null || Array.isArray(value)) return value;
  return Object.fromEntries(Object.entries(value).sort(([a], [b]) => a < b ? -1 : 1));
}

/** 32-bit FNV-1a of the text repeated `rounds` times, which stands in for heavier work. */
function hash(text: string, rounds: number): string {
  let state = 0x811c9dc5;
  while (rounds-- > 0) {
    for (let at = 0; at < text.length; at++) {
      state = Math.imul(state ^ text.charCodeAt(at), 0x01000193);
    }
  }
  return (state >>> 0).toString(16).padStart(8, "0");
}
