import { assert, assertEquals } from "@std/assert";
import fc from "fast-check";
import { createDoorbells } from "../../core/channel/doorbell.ts";
import { createRing } from "../../core/channel/ring.ts";
import { localLink, recordOf } from "./link.ts";
import type { Job, Outcome } from "./ring_peer.ts";

/** Counters that are about to wrap, as signed and as unsigned numbers. */
const origins = fc.tuple(fc.constantFrom(2 ** 31, 0), fc.integer({ min: 1, max: 1500 }))
  .map(([edge, before]) => edge - 2 * before | 0);
const ringSizes = fc.constantFrom(256, 1024, 16384);
const recordSizes = fc.array(fc.oneof(fc.nat(40), fc.nat(300), fc.nat(6000)), { minLength: 1 });

function twoThreads() {
  const url = new URL("./ring_peer.ts", import.meta.url);
  const workers = [0, 1].map(() => new Worker(url, { type: "module" }));
  const run = (
    ring: SharedArrayBuffer,
    plan: Pick<Job, "count" | "sizes" | "batch" | "lockstep">,
  ) => {
    const { port1, port2 } = new MessageChannel();
    const progress = new Int32Array(new SharedArrayBuffer(4));
    const shared = { ...plan, ring, progress, doorbells: createDoorbells(2) };
    return Promise.all(workers.map((worker, index) => {
      const [role, port] = index === 0
        ? ["producer", port1] as const
        : ["consumer", port2] as const;
      worker.postMessage({ ...shared, role, port } satisfies Job, [port]);
      return new Promise<Outcome>((resolve) => worker.onmessage = ({ data }) => resolve(data));
    }));
  };
  return { run, [Symbol.dispose]: () => workers.forEach((worker) => worker.terminate()) };
}

Deno.test("records keep their order and bytes through any mix of writing and reading", () => {
  const steps = fc.array(fc.tuple(fc.nat(30), fc.boolean(), fc.nat(30)), { size: "medium" });
  fc.assert(
    fc.property(ringSizes, origins, recordSizes, steps, (ringBytes, origin, sizes, steps) => {
      const { writer, account, send, receive } = localLink(ringBytes, origin);
      const received: unknown[] = [];
      let sent = 0;
      const read = (count: number) => {
        for (let record; count-- > 0 && (record = receive());) received.push(record.value);
      };
      for (const [writes, flushes, reads] of steps) {
        for (let left = writes; left > 0; left--) send(recordOf(sent++, sizes));
        if (flushes) writer.flush();
        read(reads);
      }
      do {
        writer.flush();
        read(Infinity);
      } while (writer.spilling);
      assertEquals(received.length, sent);
      // Compared only now, when the ring has been written over many times.
      received.forEach((record, index) =>
        assert(String(record) === String(recordOf(index, sizes)))
      );
      writer.collectReceipts();
      assertEquals(account.spilledBytes, 0);
    }),
    { seed: 4, numRuns: 60 },
  );
});

Deno.test("a sender is not charged for attachments that were read, nor for a receiver that is gone", () => {
  const { writer, account, send, copy } = localLink();
  for (let left = 50; left > 0; left--) copy(new Uint8Array(65_536));
  assertEquals(account.spilledBytes, 65 * 1024);
  for (let left = 50; left > 0; left--) send(new Uint8Array(left % 2 ? 65_536 : 2000));
  assert(writer.spilling);
  writer.writeOff();
  writer.flush();
  assertEquals([account.spilledBytes, writer.spilling, writer.openUntil], [0, false, -1]);
});

Deno.test("two threads lose and reorder nothing while the ring fills and its counters wrap", async () => {
  using threads = twoThreads();
  let runsThatSpilled = 0;
  const batches = fc.integer({ min: 1, max: 200 });
  await fc.assert(
    fc.asyncProperty(
      ringSizes,
      origins,
      recordSizes,
      batches,
      async (bytes, origin, sizes, batch) => {
        const ring = createRing(bytes, origin);
        const [producer, consumer] = await threads.run(ring, {
          count: 400,
          sizes,
          batch,
          lockstep: false,
        });
        assertEquals(consumer.wrong, []);
        if (producer.spilled) runsThatSpilled++;
      },
    ),
    { seed: 5, numRuns: 30 },
  );
  assert(runsThatSpilled > 0);
});

Deno.test("threads that park after every record miss no wake-up", async () => {
  using threads = twoThreads();
  const plan = { count: 10_000, sizes: [0, 30], batch: 1, lockstep: true };
  const [producer, consumer] = await threads.run(createRing(256, 2 ** 31 - 500), plan);
  assertEquals(consumer.wrong, []);
  assert(producer.parks + consumer.parks > 0);
});
