import type { Position } from "../../../entities/stores/changes.ts";
import type { Read, Results } from "../../../entities/stores/port/protocol.ts";
import type { Counts, Entry, Range } from "../../../entities/stores/store.ts";
import { messageOf } from "../../../util/checks.ts";
import { PermanentError } from "../../nats/errors.ts";
import { escapeName } from "../../wire/stored.ts";
import type { NodeParts } from "../parts.ts";
import type { MapStorage, StoredMap, StoreReader } from "../placement/shared_store.ts";

/** What any node can read of a name in PostgreSQL, by a connection of its own or through a host. */
export abstract class StoreView implements StoreReader {
  readonly escapedName: string;

  readonly map: MapStorage = {
    read: () => this.readMap(),
    write: (bytes, replaces) => this.writeMap(bytes, replaces),
    // It is for the map's `fence`, and this store fences by other means.
    lastRevision: () => Promise.resolve(0),
    attempt: (action, request) => this.#attempt(action, request),
  };

  constructor(readonly parts: NodeParts, readonly name: string) {
    this.escapedName = escapeName("open entities", "name", name);
  }

  abstract read<R extends Read>(request: R): Promise<Results[R[0]]>;
  abstract readMap(): Promise<StoredMap | undefined>;
  protected abstract writeMap(bytes: Uint8Array, replaces: number): Promise<number | undefined>;

  async peek(key: string): Promise<Entry> {
    const [state, alarm] = await this.read(["load", key]);
    return { state, alarm, revision: 0 };
  }

  async *scan(): AsyncGenerator<string[]> {
    let page: string[] = [];
    while ((page = await this.read(["keys", page.at(-1)])).length > 0) yield page;
  }

  find(index: string, range: Range): Promise<Position[]> {
    return this.read(["find", index, range]);
  }

  count(now: number): Promise<Counts> {
    return this.read(["count", now]);
  }

  /** The store tries again by itself, and for longer than a node that is leaving can wait. */
  async #attempt<T>(action: string, request: () => Promise<T>): Promise<T> {
    const { connection: { failureTimeout }, localNode: { cells } } = this.parts;
    const outcome = request();
    try {
      if (await cells.thread.clock.within(failureTimeout, outcome)) return await outcome;
      throw new Error(`PostgreSQL has been unavailable for more than ${failureTimeout} ms`);
    } catch (error) {
      // Any other cause would be blamed on NATS.
      const cause = new PermanentError(messageOf(error), { cause: error });
      throw new Error(`Cannot ${action}: ${cause.message}`, { cause });
    }
  }
}
