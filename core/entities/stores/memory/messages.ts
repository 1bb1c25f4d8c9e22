import { Buffer } from "node:buffer";
import { partitionOf } from "../../keys.ts";
import type { NewMessage, Progress } from "../changes.ts";
import {
  type Counts,
  type Due,
  MESSAGES_PER_PAGE,
  PAGE_BYTES,
  type QueuedMessage,
  type SetAside,
} from "../store.ts";
import { compareText, SortedSet } from "./sorted_set.ts";

/** Where a message stands in each order. */
interface Place {
  readonly key: string;
  readonly sender?: string | undefined;
  readonly due: number | undefined;
  readonly behind?: boolean;
  readonly serial: number;
}

type Stored = Omit<NewMessage, "due"> & Progress & Place;

/** Before and after every message, by time and by serial. */
const FIRST: Place = { key: "", due: -Infinity, serial: 0 };
const LAST: Place = { key: "", due: Infinity, serial: Infinity };

const byTime = (a: Place, b: Place): number => a.due! - b.due! || a.serial - b.serial;

/**
 * The queued messages of one name's keys on one core. Along those of one sender to one key the time
 * never falls, so reading by time keeps their order. As in SQLite, those after the first page are
 * `behind`, and a failure leaves their times alone.
 */
export class MemoryMessages {
  readonly #all = new Map<number, Stored>();
  /** Serials, by key and then by id. */
  readonly #ids = new Map<string, Map<string, number>>();
  readonly #setAside = new SortedSet<Place>((a, b) => a.serial - b.serial);
  // Those that have been set aside are in none of these.
  readonly #byTime = new SortedSet(byTime);
  readonly #byKey = new SortedSet<Place>((a, b) => compareText(a.key, b.key) || byTime(a, b));
  readonly #bySender = new SortedSet<Place>((a, b) =>
    compareText(a.key, b.key) || compareText(a.sender!, b.sender!) ||
    Number(a.behind) - Number(b.behind) || a.serial - b.serial
  );
  #lastSerial = 0;

  /** Gives the time at which it is due. */
  add(key: string, message: NewMessage): number {
    if (message.id !== undefined) this.dequeue(key, message.id);
    const start = { key, sender: message.sender, due: 0, serial: 0 };
    const last = this.#lastOf(start, true) ?? this.#lastOf(start, false);
    const behind = last !== undefined &&
      (last.behind || this.#bySender.count(...rangeOf(start, false)) >= MESSAGES_PER_PAGE);
    const due = Math.max(message.due, last?.due ?? -Infinity);
    const serial = ++this.#lastSerial;
    this.#put({ ...message, key, serial, due, behind, attempts: 0, crashes: 0, error: undefined });
    return due;
  }

  hasEarlier(key: string, { id, method, body, due }: NewMessage): boolean {
    const old = this.#all.get(this.#ids.get(key)?.get(id!)!);
    return old?.method === method && (old.due ?? Infinity) <= due &&
      Buffer.compare(old.body, body) === 0;
  }

  dequeue(key: string, id: string): void {
    const serial = this.#ids.get(key)?.get(id);
    if (serial !== undefined) this.remove(serial);
  }

  remove(serial: number): void {
    const message = this.#all.get(serial);
    if (message === undefined) return;
    this.#giveUpPlace(message);
    this.#delete(message);
  }

  update(serial: number, progress: Progress): void {
    const message = this.#all.get(serial);
    const { due } = progress;
    if (message === undefined) return;
    if (due === undefined) this.#giveUpPlace(message);
    this.#put({ ...message, ...progress });
    if (due === undefined || due === message.due || message.sender === undefined) return;
    for (const later of [...this.#bySender.between(...rangeOf(message, false, serial + 1))]) {
      if (later.due! < due) this.#put({ ...later as Stored, due });
    }
  }

  inbox(key: string, now: number, limit: number): QueuedMessage[] {
    const messages: QueuedMessage[] = [];
    const [first, last] = [{ key, due: -Infinity, serial: 0 }, { key, due: now, serial: Infinity }];
    let bytes = 0;
    for (const place of this.#byKey.between(first, last)) {
      const { key: _key, behind: _behind, ...message } = place as Stored;
      messages.push(message as QueuedMessage);
      if (messages.length === limit || (bytes += message.body.length) > PAGE_BYTES) break;
    }
    return messages;
  }

  /** It may be changed between two steps. */
  async *due(partitions: ReadonlySet<number>, from: number): AsyncGenerator<Due> {
    let place: Place | undefined = { key: "", due: from, serial: 0 };
    while ((place = this.#byTime.after(place)) !== undefined) {
      if (partitions.has(partitionOf(place.key))) yield { key: place.key, time: place.due! };
    }
  }

  count(now: number): Counts {
    const queued = this.#byTime.count(FIRST, LAST);
    const overdue = this.#byTime.count(FIRST, { ...LAST, due: now });
    return { queued, overdue, setAside: this.#all.size - queued };
  }

  setAside(limit: number): SetAside[] {
    return (this.#setAside.between(FIRST, LAST).take(limit).toArray() as Stored[])
      .map(({ key, method, attempts, error }) => ({ key, method, attempts, error }));
  }

  #lastOf(place: Place, behind: boolean): Place | undefined {
    if (place.sender === undefined) return undefined;
    return this.#bySender.between(...rangeOf(place, behind), true).next().value;
  }

  #giveUpPlace(message: Stored): void {
    if (message.sender === undefined || message.due === undefined || message.behind) return;
    const [next] = this.#bySender.between(...rangeOf(message, true));
    if (next === undefined) return;
    const due = Math.max(next.due!, this.#lastOf(message, false)!.due!);
    this.#put({ ...next as Stored, due, behind: false });
  }

  #delete(message: Stored): void {
    this.#all.delete(message.serial);
    for (const order of this.#ordersOf(message)) order.delete(message);
    const ids = this.#ids.get(message.key);
    if (message.id !== undefined) ids!.delete(message.id);
    if (ids?.size === 0) this.#ids.delete(message.key);
  }

  #put(message: Stored): void {
    const { id, key, serial } = message;
    const old = this.#all.get(serial);
    if (old !== undefined) this.#delete(old);
    this.#all.set(serial, message);
    for (const order of this.#ordersOf(message)) order.add(message);
    if (id !== undefined) this.#ids.getOrInsertComputed(key, () => new Map()).set(id, serial);
  }

  #ordersOf({ behind, due, sender }: Stored): SortedSet<Place>[] {
    if (due === undefined) return [this.#setAside];
    if (behind) return [this.#byTime, this.#bySender];
    return [this.#byTime, this.#byKey, ...sender === undefined ? [] : [this.#bySender]];
  }
}

/** The bounds of the messages with that sender and key: those that are behind, or the others. */
function rangeOf({ key, sender }: Place, behind: boolean, from = 0): [Place, Place] {
  const at = (serial: number): Place => ({ key, sender, due: 0, behind, serial });
  return [at(from), at(Infinity)];
}
