import { type Entry, isBlank, NO_ENTRY } from "../../../entities/stores/store.ts";
import { decode, encode } from "../../../stored/message_pack.ts";
import { asBytes, asList, checkVersion, malformed, newId } from "../../../stored/shapes.ts";
import { messageOf } from "../../../util/checks.ts";
import {
  explainFailure,
  isConflict,
  isOutOfRoom,
  isTransient,
  PermanentError,
} from "../../nats/errors.ts";
import { VERSION } from "../../wire/format.ts";
import type { Authorize } from "../placement/shared_store.ts";
import type { EntityStream, StoredMessage } from "./entity_stream.ts";
import type { Marker } from "./subjects.ts";

const NOTHING = new Uint8Array();
/** What a payload keeps free for an entry's key, alarm and headers. */
export const ENTRY_OVERHEAD = 2048;
/** A host's blank fences may take up to 1/32 of the free room. */
const ROOM_PER_FENCE = 32;

/** What a write must know of the entry that it replaces. */
export interface Before {
  readonly alarm: number | undefined;
  readonly blank: boolean;
}

/**
 * Loads and writes the entries of one name. The server fences off a stale host, even one that
 * believes its lease is valid: each write names the revision that it replaces, and after a host was
 * removed, each key is rewritten before it is used. A stale host that loads the key again finds a
 * later term.
 *
 * An alarm is part of its entry. A marker is written before the entry, so that alarms can be found
 * without reading every entry. The marker is deleted once the key's alarm has changed.
 */
export class Entries {
  readonly #stream: EntityStream;
  readonly #authorize: Authorize;
  readonly #markers = new Map<string, Marker[]>();
  /** The keys with a write that has failed, and may yet be stored. */
  readonly #inDoubt = new Set<string>();
  /** The keys whose entries are blanks that were written only as fences. */
  readonly #blankFences = new Set<string>();
  readonly #deletions = new Set<Promise<void>>();
  readonly #id = newId();
  #writes = 0;

  constructor(stream: EntityStream, authorize: Authorize) {
    this.#stream = stream;
    this.#authorize = authorize;
  }

  load(key: string): Promise<Entry> {
    return this.#attempt(async () => {
      const stored = await this.#stream.get(this.#stream.subjects.entry(key));
      const { term, fence } = this.#authorize(key);
      if (termOf(stored) > term) throw new PermanentError("another node has taken its key");
      const entry = entryIn(stored);
      const contested = termOf(stored) < Math.min(fence, term) || this.#inDoubt.has(key);
      const revision = contested ? await this.#fence(key, stored, term) : stored?.revision ?? 0;
      this.#inDoubt.delete(key);
      this.#dropMarkers(key, entry.alarm, revision);
      return { ...entry, revision };
    });
  }

  /** Replaces the entry of `entry.revision`, and gives the new one. It may fail and yet be stored. */
  async write(key: string, entry: Entry, before: Before): Promise<number> {
    const { alarm, state } = entry;
    const subject = this.#stream.subjects.entry(key);
    const data = isBlank(entry) ? NOTHING : encode([VERSION, state ?? null, alarm ?? null]);
    const writer = this.#sign(this.#authorize(key).term);
    const put = { writer, grows: data.length > 0, beforeSend: () => this.#authorize(key) };
    if (alarm !== undefined && alarm !== before.alarm) await this.#mark(key, alarm);
    const revision = await this.#attempt(async () => {
      for (let replaces = entry.revision;; replaces = 0) {
        try {
          return await this.#stream.put(subject, data, { ...put, replaces });
        } catch (error) {
          if (isTransient(error)) this.#inDoubt.add(key);
          if (!isConflict(error)) throw error;
        }
        const stored = await this.#stream.get(subject);
        // An earlier try was stored, and only its answer was lost.
        if (stored?.writer === writer) return stored.revision;
        // A server that cannot read its files reports a conflict too.
        if ((stored?.revision ?? 0) === replaces) throw new Error("the revision was not checked");
        // A blank entry is as good as none, and its last host may have just deleted it.
        if (stored !== null || !before.blank) {
          throw new PermanentError("its entry has been changed since it was loaded");
        }
      }
    });
    this.#inDoubt.delete(key);
    this.#blankFences.delete(key);
    this.#dropMarkers(key, alarm, revision);
    return revision;
  }

  /** Deletes a blank entry that no instance relies on any more. */
  discard(key: string, revision: number): void {
    this.#blankFences.delete(key);
    this.#deleteLater(this.#stream.subjects.entry(key), revision);
  }

  /** Notes a marker that was found in the stream, to delete it when it is outdated. */
  remember(marker: Marker): void {
    const known = this.#markers.get(marker.key) ?? [];
    if (known.some(({ revision }) => revision === marker.revision)) return;
    this.#markers.set(marker.key, [...known, marker]);
  }

  /** Forgets what it knows of every other key. */
  retain(wanted: (key: string) => boolean): void {
    for (const known of [this.#markers, this.#inDoubt]) {
      for (const key of known.keys()) if (!wanted(key)) known.delete(key);
    }
  }

  /** Resolves when the deletions that have begun are over. */
  async flushDeletions(): Promise<void> {
    await Promise.all(this.#deletions);
  }

  /** Writes an entry again as it is, so that no write which is still on its way can replace it. */
  async #fence(key: string, stored: StoredMessage | null, term: number): Promise<number> {
    const subject = this.#stream.subjects.entry(key);
    const put = { replaces: stored?.revision ?? 0, writer: this.#sign(term) };
    try {
      if (stored !== null) return await this.#stream.put(subject, stored.data, put);
      const spare = ROOM_PER_FENCE * this.#blankFences.add(key).size;
      return await this.#stream.put(subject, NOTHING, { ...put, grows: true, spare });
    } catch (error) {
      this.#blankFences.delete(key);
      // With no fence, a stale host's first save may still land. Both hosts then expect revision 0,
      // so the server refuses the second save, and no acknowledged save is overwritten.
      if (stored === null && isOutOfRoom(error)) return 0;
      // A plain `Error` counts as transient, so the load starts over.
      throw isConflict(error) ? new Error("the entry keeps changing") : error;
    }
  }

  #sign(term: number): string {
    return `${term} ${this.#id} ${++this.#writes}`;
  }

  async #mark(key: string, time: number): Promise<void> {
    const subject = this.#stream.subjects.marker(key, time);
    const revision = await this.#attempt(() => this.#stream.put(subject, NOTHING, { grows: true }));
    this.remember({ key, time, revision });
  }

  /** A marker that is later than the entry may belong to a write that is still on its way. */
  #dropMarkers(key: string, alarm: number | undefined, revision: number): void {
    const kept = this.#markers.get(key)?.filter((marker) => {
      if (marker.time === alarm || marker.revision > revision) return true;
      this.#deleteLater(this.#stream.subjects.marker(key, marker.time), marker.revision);
    });
    if (kept?.length) this.#markers.set(key, kept);
    else this.#markers.delete(key);
  }

  /** Deletes in the background. A failure only wastes a little room. */
  #deleteLater(subject: string, revision: number): void {
    const deletion = this.#attempt(() => this.#stream.remove(subject, revision))
      .catch((error) => this.#stream.connection.warn(`tidy ${this.#stream.label}`, error))
      .finally(() => this.#deletions.delete(deletion));
    this.#deletions.add(deletion);
  }

  #attempt<T>(request: () => Promise<T>): Promise<T> {
    return attempt(this.#stream, request);
  }
}

/** The entry of a key that may not be this node's. */
export function peek(stream: EntityStream, key: string): Promise<Entry> {
  return attempt(stream, async () => entryIn(await stream.get(stream.subjects.entry(key))));
}

/** Retries `request`. A failure's message is worded to follow a colon. */
function attempt<T>({ stream }: EntityStream, request: () => Promise<T>): Promise<T> {
  return stream.attempt("use JetStream", request).catch(({ cause }) => {
    throw new Error(cause ? explainFailure(cause) : "there is no connection to NATS");
  });
}

/**
 * A term is always below its entry's revision. If not, it is from a lost stream, and counts as 0.
 */
function termOf(stored: StoredMessage | null): number {
  const term = parseInt(stored?.writer ?? "");
  return stored !== null && term < stored.revision ? term : 0;
}

export function entryIn(stored: Omit<StoredMessage, "writer"> | null): Entry {
  if (stored === null || stored.data.length === 0) return NO_ENTRY;
  try {
    const [version, state, alarm] = asList(decode(stored.data));
    checkVersion(version);
    if (alarm !== null && !Number.isFinite(alarm)) malformed("a time");
    return {
      state: state === null ? undefined : asBytes(state),
      alarm: alarm as number ?? undefined,
      revision: stored.revision,
    };
  } catch (error) {
    throw new PermanentError(`its entry cannot be read (${messageOf(error)})`);
  }
}
