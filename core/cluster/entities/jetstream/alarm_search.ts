import type { Due } from "../../../entities/stores/store.ts";
import type { EntityStream } from "./entity_stream.ts";
import { type Entries, peek } from "./entries.ts";
import { listMarkers } from "./listing.ts";

/** Entries that are read at a time. */
const PEEKS = 64;

/**
 * Finds the alarms of the partitions that a host has gained, while the host already serves them.
 */
export class AlarmSearch {
  readonly #stream: EntityStream;
  readonly #entries: Entries;
  readonly #found: (alarms: Due[]) => void;
  #partitions = new Set<number>();
  readonly #keys: string[] = [];
  #searching = false;
  #closed = false;

  constructor(stream: EntityStream, entries: Entries, found: (alarms: Due[]) => void) {
    this.#stream = stream;
    this.#entries = entries;
    this.#found = found;
  }

  /**
   * `keys` kept running on their old host after their partition was searched, so they are read
   * again.
   */
  search(partitions: number[], keys: string[]): void {
    for (const partition of partitions) this.#partitions.add(partition);
    for (const key of keys) this.#keys.push(key);
    if (!this.#searching) void this.#run();
  }

  close(): void {
    this.#closed = true;
  }

  async #run(): Promise<void> {
    const { connection, label } = this.#stream;
    this.#searching = true;
    while (this.#partitions.size + this.#keys.length > 0 && !this.#closed && !connection.closed) {
      const partitions = this.#partitions;
      this.#partitions = new Set();
      try {
        if (partitions.size > 0) await this.#scan(partitions);
        else await this.#peek();
      } catch (error) {
        this.#partitions = this.#partitions.union(partitions);
        connection.warn(`read the alarms of ${label}`, error);
        await connection.pause(connection.tick);
      }
    }
    this.#searching = false;
  }

  async #scan(partitions: Set<number>): Promise<void> {
    for await (const markers of listMarkers(this.#stream, partitions)) {
      if (this.#closed) return;
      for (const marker of markers) this.#entries.remember(marker);
      this.#found(markers.map(({ key, time }) => ({ key, time })));
    }
  }

  async #peek(): Promise<void> {
    const alarms = await Promise.all(
      this.#keys.splice(-PEEKS).map(async (key) => {
        // A key that cannot be read is woken, and from then on tried again as a failed alarm is.
        const time = await peek(this.#stream, key).then(({ alarm }) => alarm, () => 0);
        return time === undefined ? [] : { key, time };
      }),
    );
    if (!this.#closed) this.#found(alarms.flat());
  }
}
