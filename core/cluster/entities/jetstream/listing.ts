// Lists what one name's stream holds.

import { PARTITIONS } from "../../../entities/keys.ts";
import { type MessageInfo, scan } from "../../nats/scan.ts";
import type { EntityStream } from "./entity_stream.ts";
import { keyIn, type Marker, markerIn, partitionIn } from "./subjects.ts";

/** Past so many subjects the index is read partition by partition, to keep each reply small. */
const MAX_LISTED = 4096;
const PARTITIONS_AT_ONCE = 16;
const READS_AT_ONCE = 64;
const ALL = new Set(Array(PARTITIONS).keys());

/** The keys that have a state or an alarm, in pages. One that is saved meanwhile comes once. */
export async function* listKeys(stream: EntityStream): AsyncGenerator<string[]> {
  for await (const page of list(`list the keys of ${stream.label}`, stream, "key", ALL)) {
    yield page.filter(({ empty }) => !empty).map(({ subject }) => keyIn(subject));
  }
}

/** The markers of the alarms in those partitions, in pages. */
export async function* listMarkers(
  stream: EntityStream,
  partitions: ReadonlySet<number>,
): AsyncGenerator<Marker[]> {
  const action = `read the alarms of ${stream.label}`;
  for await (const page of list(action, stream, "alarm", partitions)) {
    yield page.flatMap(({ subject, seq }) => markerIn(subject, seq) ?? []);
  }
}

/**
 * A scan ends early or skips, with no error, where a server cannot read its files. So it is checked
 * against the leader's index of subjects, and what it has missed is read message by message.
 */
async function* list(
  action: string,
  entities: EntityStream,
  kind: "key" | "alarm",
  partitions: ReadonlySet<number>,
): AsyncGenerator<MessageInfo[]> {
  const { connection, stream, subjects } = entities;
  /** For each subject so far, whether its message was empty. */
  const seen = new Map<string, boolean>();
  const isWanted = (subject: string): boolean =>
    partitions.has(partitionIn(subject)) && seen.get(subject) !== false;
  let scanned = 0;
  for await (const page of scan(action, connection, stream, subjects.filter(kind))) {
    scanned += page.length;
    yield page.filter(({ subject, empty }) => isWanted(subject) && seen.set(subject, empty));
  }
  // An earlier server goes through every subject for each listing, and 2.9.10 reads files for it.
  if (!connection.serverIsAtLeast("2.10")) return;
  const filters = scanned > MAX_LISTED
    ? [...partitions].map((partition) => subjects.filter(kind, partition))
    : [subjects.filter(kind)];
  const index = (filter: string) => stream.attempt(action, () => entities.index(filter));
  const read = async (subject: string): Promise<MessageInfo | []> => {
    const stored = await stream.attempt(action, () => entities.get(subject));
    return stored ? { subject, seq: stored.revision, empty: stored.data.length === 0 } : [];
  };
  while (filters.length > 0) {
    const listed = await Promise.all(filters.splice(-PARTITIONS_AT_ONCE).map(index));
    const missed = listed.flat().filter((subject) => !seen.has(subject) && isWanted(subject));
    while (missed.length > 0) {
      yield (await Promise.all(missed.splice(-READS_AT_ONCE).map(read))).flat();
    }
  }
}
