import { keyReused, type Receipt, type ReceiptChange } from "../changes.ts";
import { compareText, SortedSet } from "./sorted_set.ts";

/** Bounds how long an `expire` keeps its core. */
const EXPIRED_AT_ONCE = 1024;

interface Kept {
  readonly place: string;
  readonly receipt: Receipt;
}

export type Addition = readonly [key: string, change: ReceiptChange];

/** The receipts of one name's keys on one core. */
export class MemoryReceipts {
  readonly #kept = new Map<string, Kept>();
  readonly #byTime = new SortedSet<Kept>((a, b) =>
    a.receipt.time - b.receipt.time || compareText(a.place, b.place)
  );
  /** The digests of receipts that commits on their way are to add, by place and then by commit. */
  readonly #reserved = new Map<string, Map<string, string>>();

  get(key: string, id: string): Receipt | undefined {
    return this.#kept.get(placeOf(key, id))?.receipt;
  }

  /** Tells whether it is new. */
  add(key: string, change: ReceiptChange): boolean {
    const { receipt } = change;
    const place = placeOf(key, receipt.id);
    const old = this.#kept.get(place);
    if (isRepeat(old?.receipt, change)) return false;
    if (old !== undefined) this.#byTime.delete(old);
    const kept = { place, receipt };
    this.#kept.set(place, kept);
    this.#byTime.add(kept);
    return true;
  }

  /** Throws if adding them all would. */
  check(changes: Addition[]): void {
    const added = new Map<string, Receipt>();
    for (const [key, change] of changes) {
      const place = placeOf(key, change.receipt.id);
      const old = added.get(place) ?? this.#kept.get(place)?.receipt;
      if (!isRepeat(old, change)) added.set(place, change.receipt);
      const [reserved = change.receipt.digest] = this.#reserved.get(place)?.values() ?? [];
      if (reserved !== change.receipt.digest) throw keyReused();
    }
  }

  /** As `check`. Until the `release`, it also fails those that would make adding these fail. */
  reserve(changes: Addition[], commit: string): void {
    this.check(changes);
    for (const [key, { receipt }] of changes) {
      this.#reserved.getOrInsertComputed(placeOf(key, receipt.id), () => new Map())
        .set(commit, receipt.digest);
    }
  }

  release(changes: Addition[], commit: string): void {
    for (const [key, { receipt }] of changes) {
      const place = placeOf(key, receipt.id);
      const commits = this.#reserved.get(place);
      if (commits?.delete(commit) && commits.size === 0) this.#reserved.delete(place);
    }
  }

  expire(before: number): number | undefined {
    for (let left = EXPIRED_AT_ONCE;; left--) {
      const oldest = this.#byTime.first;
      if (oldest === undefined || oldest.receipt.time >= before || left === 0) {
        return oldest?.receipt.time;
      }
      this.#byTime.delete(oldest);
      this.#kept.delete(oldest.place);
    }
  }
}

function isRepeat(old: Receipt | undefined, { receipt, since }: ReceiptChange): boolean {
  if (old === undefined || old.time < since) return false;
  if (old.digest !== receipt.digest) throw keyReused();
  return true;
}

function placeOf(key: string, id: string): string {
  return `${key.length} ${key}${id}`;
}
