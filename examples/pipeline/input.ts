import { TextLineStream } from "@std/streams";
import { Buffer } from "node:buffer";
import type { Batch } from "./transform.ts";

const BATCH_SIZE = 32 * 1024;
const SAMPLE_LINES = 100_000;

/** Reads a file only as fast as its batches are taken. */
export async function* batchesOf(file: Deno.FsFile): AsyncGenerator<Batch> {
  // Decoding waits until the file is in lines, so that a bad byte has a line number.
  const bytesAsText = new TransformStream<Uint8Array, string>({
    transform: (bytes, output) => output.enqueue(Buffer.from(bytes).toString("latin1")),
  });
  const lines = file.readable.pipeThrough(bytesAsText).pipeThrough(new TextLineStream());
  let batch = { first: 1, lines: [] as string[], size: 0 };
  for await (const line of lines as ReadableStream<string>) {
    batch.lines.push(line);
    if ((batch.size += line.length + 1) < BATCH_SIZE) continue;
    yield batch;
    batch = { first: batch.first + batch.lines.length, lines: [], size: 0 };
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
