import type { StoredMsg } from "@nats-io/jetstream";
import { type Entry, isBlank, NO_ENTRY } from "../../../entities/stores/store.ts";
import { decode, encode } from "../../../stored/message_pack.ts";
import { asBytes, asList, checkVersion, malformed, newId } from "../../../stored/shapes.ts";
import { messageOf } from "../../../util/checks.ts";
import { explainFailure, isConflict, PermanentError } from "../../nats/errors.ts";
import { VERSION } from "../../wire/format.ts";
import type { Authorize } from "../placement/shared_store.ts";
import { type EntityStream, type Marker, WRITER } from "./entity_stream.ts";

const NOTHING = new Uint8Array();
/** What a payload keeps free for an entry's key, alarm and headers. */
export const ENTRY_OVERHEAD = 2048;

/** What a write must know of the entry that it replaces. */
export interface Before {
  readonly alarm: number | undefined;
  readonly blank: boolean;
}

/**
 * Loads and writes the entries of one name. The server itself fences off a stale host, whatever that
 * believes of its lease: each write names the revision that it replaces, and after a host was removed
 * each key is written again before it is used. A stale host that loads afresh finds a later term.
 *
 * An alarm is part of its entry. A marker is written before it, so that alarms can be found without
 * reading every entry, and is deleted once a later entry has another.
 */
export class Entries {
  readonly #stream: EntityStream;
  readonly #authorize: Authorize;
  readonly #markers = new Map<string, Marker[]>();
  readonly #tidying = new Set<Promise<void>>();
  readonly #id = newId();
  #writes = 0;

  constructor(stream: EntityStream, authorize: Authorize) {
    this.#stream = stream;
    this.#authorize = authorize;
  }

  load(key: string): Promise<Entry> {
    const subject = this.#stream.keySubject(key);
    return this.#attempt(async () => {
      for (;;) {
        const stored = await this.#stream.get(subject);
        const { term, fence } = this.#authorize(key);
        if (termOf(stored) > term) throw new PermanentError("another node has taken its key");
        const entry = entryIn(stored);
        let revision = stored?.seq ?? 0;
        try {
          if (termOf(stored) < Math.min(fence, term)) {
            const put = { replaces: revision, writer: this.#sign(term) };
            revision = await this.#stream.put(subject, stored?.data ?? NOTHING, put);
          }
        } catch (error) {
          if (isConflict(error)) continue;
          throw error;
        }
        this.#dropMarkers(key, entry.alarm, revision);
        return { ...entry, revision };
      }
    });
  }

  /** Replaces the entry of `entry.revision`, and gives the new one. It may fail and yet be stored. */
  async write(key: string, entry: Entry, before: Before): Promise<number> {
    const { alarm, state } = entry;
    const subject = this.#stream.keySubject(key);
    const data = isBlank(entry) ? NOTHING : encode([VERSION, state ?? null, alarm ?? null]);
    const writer = this.#sign(this.#authorize(key).term);
    if (alarm !== undefined && alarm !== before.alarm) await this.#mark(key, alarm);
    const revision = await this.#attempt(async () => {
      for (let replaces = entry.revision;; replaces = 0) {
        this.#authorize(key);
        try {
          return await this.#stream.put(subject, data, {
            replaces,
            writer,
            grows: data.length > 0,
          });
        } catch (error) {
          if (!isConflict(error)) throw error;
        }
        const stored = await this.#stream.get(subject);
        // An earlier try was stored, and only its answer was lost.
        if (stored?.header.get(WRITER) === writer) return stored.seq;
        // A blank entry is as good as none, and its last host may have just deleted it.
        if (stored !== null || !before.blank || replaces === 0) {
          throw new PermanentError("its entry has been changed since it was loaded");
        }
      }
    });
    this.#dropMarkers(key, alarm, revision);
    return revision;
  }

  /** Deletes a blank entry that no instance relies on any more. */
  discard(key: string, revision: number): void {
    this.#tidy(this.#stream.keySubject(key), revision);
  }

  /** Notes a marker that was found in the stream, to delete it when it is outdated. */
  remember(marker: Marker): void {
    const known = this.#markers.get(marker.key) ?? [];
    if (known.some(({ revision }) => revision === marker.revision)) return;
    this.#markers.set(marker.key, [...known, marker]);
  }

  forgetMarkers(unless: (key: string) => boolean): void {
    for (const key of this.#markers.keys()) if (!unless(key)) this.#markers.delete(key);
  }

  /** Resolves when the deletions that have begun are over. */
  async tidied(): Promise<void> {
    await Promise.all(this.#tidying);
  }

  #sign(term: number): string {
    return `${term} ${this.#id} ${++this.#writes}`;
  }

  async #mark(key: string, time: number): Promise<void> {
    const subject = this.#stream.alarmSubject(key, time);
    const revision = await this.#attempt(() => this.#stream.put(subject, NOTHING, { grows: true }));
    this.remember({ key, time, revision });
  }

  /** A marker that is later than the entry may belong to a write that is still on its way. */
  #dropMarkers(key: string, alarm: number | undefined, revision: number): void {
    const kept = this.#markers.get(key)?.filter((marker) => {
      if (marker.time === alarm || marker.revision > revision) return true;
      this.#tidy(this.#stream.alarmSubject(key, marker.time), marker.revision);
    });
    if (kept?.length) this.#markers.set(key, kept);
    else this.#markers.delete(key);
  }

  /** What is left behind takes a little room, and does no other harm. */
  #tidy(subject: string, revision: number): void {
    const tidying = this.#attempt(() => this.#stream.remove(subject, revision))
      .catch((error) => this.#stream.connection.warn(`tidy ${this.#stream.label}`, error))
      .finally(() => this.#tidying.delete(tidying));
    this.#tidying.add(tidying);
  }

  #attempt<T>(request: () => Promise<T>): Promise<T> {
    return attempt(this.#stream, request);
  }
}

/** The entry of a key that may not be this node's. */
export function peek(stream: EntityStream, key: string): Promise<Entry> {
  return attempt(stream, async () => entryIn(await stream.get(stream.keySubject(key))));
}

/** The message of its failure follows a colon. */
function attempt<T>({ stream }: EntityStream, request: () => Promise<T>): Promise<T> {
  return stream.attempt("use JetStream", request).catch(({ cause }) => {
    throw new Error(cause ? explainFailure(cause) : "there is no connection to NATS");
  });
}

/** A map comes before the entries of its term. If not, it was that of a stream which has been lost. */
function termOf(stored: StoredMsg | null): number {
  const term = parseInt(stored?.header.get(WRITER) ?? "");
  return stored !== null && term < stored.seq ? term : 0;
}

function entryIn(stored: StoredMsg | null): Entry {
  if (stored === null || stored.data.length === 0) return NO_ENTRY;
  try {
    const [version, state, alarm] = asList(decode(stored.data));
    checkVersion(version);
    if (alarm !== null && !Number.isFinite(alarm)) malformed("a time");
    return {
      state: state === null ? undefined : asBytes(state),
      alarm: alarm as number ?? undefined,
      revision: stored.seq,
    };
  } catch (error) {
    throw new PermanentError(`its entry cannot be read (${messageOf(error)})`);
  }
}
