import { scan } from "../../nats/scan.ts";
import type { EntityStream } from "./entity_stream.ts";
import { partitionIn } from "./subjects.ts";

/**
 * Deletes the blank entries that dead hosts have left in `partitions`. Those hosts were removed in
 * `revision`, so any later blank is a live host's.
 */
export async function sweepBlanks(
  entities: EntityStream,
  partitions: ReadonlySet<number>,
  revision: number,
  signal: AbortSignal,
): Promise<void> {
  const { connection, label, stream, subjects } = entities;
  const action = `tidy ${label}`;
  // The loads of the keys that have just moved go first.
  await connection.pause(connection.failureTimeout);
  if (signal.aborted) return;
  try {
    for await (const page of scan(action, connection, stream, subjects.filter("key"))) {
      const old = page.filter(({ seq }) => seq < revision);
      await Promise.all(
        old.filter(({ subject, empty }) => empty && partitions.has(partitionIn(subject)))
          .map(({ subject, seq }) => stream.attempt(action, () => entities.remove(subject, seq))),
      );
      if (old.length < page.length || signal.aborted) return;
    }
  } catch (error) {
    connection.warn(action, error);
  }
}
