import type { Connection } from "../types.ts";

export function readableOf<In>(connection: Connection<In, never>): ReadableStream<In> {
  const messages = connection[Symbol.asyncIterator]();
  let cancelled = false;
  return new ReadableStream({
    async pull(controller) {
      const { done, value } = await messages.next();
      if (cancelled) return;
      if (done) controller.close();
      else controller.enqueue(value);
    },
    async cancel() {
      cancelled = true;
      await connection.close();
    },
    // Reading ahead would decode with a protocol that the reader may be about to switch.
  }, { highWaterMark: 0 });
}

export function writableOf<Out>(connection: Connection<unknown, Out>): WritableStream<Out> {
  return new WritableStream({
    async write(message) {
      do await connection.ready(); while (!connection.send(message));
    },
    async close() {
      const { error, unsent } = await connection.close();
      if (error !== undefined && unsent > 0) throw error;
    },
    abort: () => connection.abort(),
  });
}
