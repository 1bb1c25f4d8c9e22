import { TextLineStream } from "@std/streams";
import type { Batch } from "./transform.ts";

const BATCH_SIZE = 32 * 1024;
const SAMPLE_LINES = 100_000;

/** Reads a file only as fast as its batches are taken. */
export async function* batchesOf(file: Deno.FsFile): AsyncGenerator<Batch> {
  const text = file.readable.pipeThrough(new TextDecoderStream("utf-8", { fatal: true }));
  let batch = { first: 1, lines: [] as string[], size: 0 };
  try {
    for await (const line of text.pipeThrough(new TextLineStream()) as ReadableStream<string>) {
      batch.lines.push(line);
      if ((batch.size += line.length + 1) < BATCH_SIZE) continue;
      yield batch;
      batch = { first: batch.first + batch.lines.length, lines: [], size: 0 };
    }
  } catch (cause) {
    if (!(cause instanceof TypeError)) throw cause;
    throw new TypeError(`from line ${batch.first} on, it is not all UTF-8. Save it as UTF-8`, {
      cause,
    });
  }
  if (batch.lines.length > 0) yield batch;
}

export async function writeSample(path: string): Promise<void> {
  const orders = Array.from({ length: SAMPLE_LINES }, (_, id) => (
    {
      id,
      customer: `customer-${id % 977}`,
      lines: [{ sku: `sku-${id % 89}`, quantity: id % 5 + 1 }],
    }
  ));
  await Deno.writeTextFile(path, orders.map((order) => `${JSON.stringify(order)}\n`).join(""));
}
