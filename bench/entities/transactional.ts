import { Entity } from "@troupe/actors/entities";

/** What a chat would store. */
export const LINE = { from: "ada", text: "The quick brown fox jumps over the lazy dog" };

export class HotCounter extends Entity<number> {
  static module = import.meta.url;
  static transactional = true;

  increment(): number {
    const count = (this.entity.state ?? 0) + 1;
    this.entity.save(count);
    return count;
  }

  /** Enqueues increments for counters of a name that need not be open. */
  send(name: string, keys: string[]): void {
    const counters = this.entity.lookup(HotCounter, name);
    for (const key of keys) counters.get(key).enqueue.increment();
  }
}

export class Account extends Entity<number> {
  static module = import.meta.url;
  static transactional = true;

  pay(to: string, cents: number): void {
    this.entity.save((this.entity.state ?? 0) - cents);
    this.entity.lookup(Account, "accounts").get(to).enqueue.deposit(cents);
  }

  deposit(cents: number): void {
    this.entity.save((this.entity.state ?? 0) + cents);
  }
}

export class Log extends Entity<number> {
  static module = import.meta.url;
  static transactional = true;
  readonly #lines = this.entity.collection<typeof LINE>("lines");

  /** Gives the number of rows. */
  append(count = 1): number {
    let length = this.length();
    while (count-- > 0) this.#lines.set(length++, LINE);
    this.entity.save(length);
    return length;
  }

  length(): number {
    return this.entity.state ?? 0;
  }

  page(after: number, limit: number): Promise<unknown[]> {
    return Array.fromAsync(this.#lines.list({ after, limit }));
  }

  truncate(length: number): void {
    for (let row = length; row < this.length(); row++) this.#lines.delete(row);
    this.entity.save(length);
  }
}
