import { Actor, AskError, type Asks } from "@troupe/actors";
import { Buffer } from "node:buffer";

const UTF8 = new TextDecoder("utf-8", { fatal: true });

/** Lines travel in batches, since one alone is less work than the asking. */
export interface Batch {
  /** The number of the first, from 1. */
  readonly first: number;
  /** Not yet decoded: each character is one byte. */
  readonly lines: string[];
  /** About how much of the file they took. */
  readonly size: number;
}

/** What came of a batch, up to its first bad line. */
export interface Output {
  readonly text: string;
  /** How many lines of the batch that covers. */
  readonly lines: number;
  /** What is wrong with the next, if there is one. */
  readonly problem?: string;
}

export class Transformer extends Actor {
  static module = import.meta.url;
  /** Without it, one line that never ends would take a core for good. */
  static timeLimit = 2000;

  transform(batch: Batch, rounds: number): Output {
    return transform(batch, rounds, this.ctx.askSignal);
  }
}

/** Asks for a batch. One that passes the time limit is tried again line by line. */
export async function transformBy(
  ask: Asks<Transformer>,
  batch: Batch,
  rounds: number,
): Promise<Output> {
  try {
    return await ask.transform(batch, rounds);
  } catch (error) {
    if (!isTimeout(error)) throw error;
  }
  const { first, lines } = batch;
  if (lines.length === 1) {
    return {
      text: "",
      lines: 0,
      problem: `line ${first} takes more than ${Transformer.timeLimit} ms`,
    };
  }
  let text = "";
  for (const [index, line] of lines.entries()) {
    const output = await transformBy(ask, {
      first: first + index,
      lines: [line],
      size: line.length,
    }, rounds);
    if (output.problem !== undefined) return { ...output, text, lines: index };
    text += output.text;
  }
  return { text, lines: lines.length };
}

export function isTimeout(error: unknown): boolean {
  return error instanceof AskError && error.reason === "timeout";
}

export function transform({ first, lines }: Batch, rounds: number, signal: AbortSignal): Output {
  let text = "";
  for (const [index, line] of lines.entries()) {
    signal.throwIfAborted();
    try {
      text += fingerprinted(decode(line).trim(), rounds);
    } catch (error) {
      return { text, lines: index, problem: `line ${first + index} ${faultOf(line, error)}` };
    }
  }
  return { text, lines: lines.length };
}

function faultOf(line: string, error: unknown): string {
  if (error instanceof TypeError) return "is not UTF-8. Save the file as UTF-8";
  const advice = line.includes("\r") ? ". A CR alone ends no line: save the file with LF" : "";
  return `is not JSON: ${(error as Error).message}${advice}`;
}

function decode(line: string): string {
  return /[\x80-\xff]/.test(line) ? UTF8.decode(Buffer.from(line, "latin1")) : line;
}

/** Gives a record a fingerprint that does not depend on its spacing or the order of its keys. */
function fingerprinted(record: string, rounds: number): string {
  if (record === "") return "";
  const fingerprint = hash(JSON.stringify(JSON.parse(record), withSortedKeys), rounds);
  // The record goes on as it was written: a number may have more digits than JavaScript keeps.
  return `{"fingerprint":"${fingerprint}","record":${record}}\n`;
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
