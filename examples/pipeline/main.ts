// Transforms a JSON Lines file of any size on every core, in order and in flat memory.
//
//   deno task example:pipeline orders.jsonl fingerprinted.jsonl

import { Engine, type Logger } from "@troupe/actors";
import { pool } from "@troupe/actors/patterns";
import { integer, parseFlags, refuse } from "../flags.ts";
import { batchesOf, writeSample } from "./input.ts";
import { Progress } from "./progress.ts";
import {
  type Batch,
  isTimeout,
  type Output,
  transform,
  transformBy,
  Transformer,
} from "./transform.ts";

const { cores, rounds, operands } = parseFlags({
  command: "deno task example:pipeline",
  about: "Adds a fingerprint to each record of a JSON Lines file. With no files, it makes its own.",
  operands: ["IN", "OUT"],
  optional: true,
}, {
  cores: integer("How many cores, or 0 for no engine", {
    default: navigator.hardwareConcurrency,
    min: 0,
    max: 128,
  }),
  rounds: integer("How many times each record is hashed", { default: 1, min: 1, max: 1_000_000 }),
});

const interruption = new AbortController();
const { signal } = interruption;
Deno.addSignalListener("SIGINT", () => interruption.abort());

/** A batch that passes its time limit is dealt with, and is not worth a stack trace. */
const logger: Logger = {
  ...console,
  error: (message, ...details) => isTimeout(details[0]) || console.error("%s", message, ...details),
};

async function* onEveryCore(batches: AsyncIterable<Batch>): AsyncGenerator<[Batch, Output]> {
  await using engine = await Engine.start({ cores, modules: [], logger, stallThreshold: Infinity });
  const supervise = { maxRestarts: Infinity };
  const transformers = await pool(engine, Transformer, { route: "least-busy", supervise });
  yield* transformers.map(
    batches,
    async (ask, batch): Promise<[Batch, Output]> => [batch, await transformBy(ask, batch, rounds)],
    { signal },
  );
}

async function* onThisThread(batches: AsyncIterable<Batch>): AsyncGenerator<[Batch, Output]> {
  for await (const batch of batches) yield [batch, transform(batch, rounds, signal)];
}

async function convert(from: string, to: string): Promise<void> {
  const began = performance.now();
  const input = await Deno.open(from);
  const { dev, ino, isDirectory, isFile, size } = await input.stat();
  if (isDirectory) throw new Error("it is a directory");
  const existing = await Deno.stat(to).catch(() => undefined);
  if (isFile && existing?.dev === dev && existing.ino === ino) refuse("IN and OUT are one file");
  const output = (await Deno.create(to)).writable.getWriter();
  const encoder = new TextEncoder();
  const progress = new Progress(size);
  try {
    using _bar = progress;
    const results = (cores > 0 ? onEveryCore : onThisThread)(batchesOf(input));
    for await (const [{ size }, { text, lines, problem }] of results) {
      await output.write(encoder.encode(text));
      progress.add(lines, size);
      if (problem !== undefined) throw new Error(problem);
    }
  } catch (cause) {
    const why = signal.aborted ? "interrupted" : (cause as Error).message;
    throw new Error(`${why}. The output is partial`, { cause });
  } finally {
    await output.close();
    const seconds = ((performance.now() - began) / 1000).toFixed(2);
    console.error(`Converted ${progress.lines.toLocaleString("en")} lines in ${seconds} s`);
  }
}

async function convertSample(): Promise<void> {
  const folder = await Deno.makeTempDir();
  try {
    await writeSample(`${folder}/in.jsonl`);
    await convert(`${folder}/in.jsonl`, `${folder}/out.jsonl`);
    console.log("The first:", (await Deno.readTextFile(`${folder}/out.jsonl`)).split("\n", 1)[0]);
  } finally {
    await Deno.remove(folder, { recursive: true });
  }
}

try {
  await (operands.length > 0 ? convert(operands[0], operands[1]) : convertSample());
} catch (error) {
  const why = (error as Error).message;
  // The message may quote the file, whose control characters a terminal would obey.
  console.error(
    "%s",
    `Cannot convert ${operands[0] ?? "the sample"}: ${why}`.replace(/\p{Control}/gu, "?"),
  );
  // A read of a pipe may still be waiting.
  Deno.exit(signal.aborted ? 130 : 1);
}
