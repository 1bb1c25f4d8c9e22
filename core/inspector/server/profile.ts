/** How many seconds are summed up. */
const SECONDS = 10;

interface Second<Key> {
  sampled: number;
  readonly weights: Map<Key, number>;
}

/** Where the time has gone lately, as samples found it. */
export class Profile<Key> {
  readonly #seconds: Second<Key>[] = [{ sampled: 0, weights: new Map() }];

  /** Adds a sample of `weight` milliseconds, which found one key for each thread at work. */
  add(keys: readonly Key[], weight: number): void {
    const second = this.#seconds.at(-1)!;
    second.sampled += weight;
    for (const key of keys) second.weights.set(key, (second.weights.get(key) ?? 0) + weight);
  }

  nextSecond(): void {
    if (this.#seconds.push({ sampled: 0, weights: new Map() }) > SECONDS + 1) this.#seconds.shift();
  }

  /** The share of one core that each key has had, the largest first. */
  shares(): [Key, number][] {
    const sampled = this.#seconds.reduce((sum, second) => sum + second.sampled, 0);
    const shares = new Map<Key, number>();
    for (const { weights } of this.#seconds) {
      for (const [key, weight] of weights) {
        shares.set(key, (shares.get(key) ?? 0) + weight / sampled);
      }
    }
    return [...shares].sort(([, a], [, b]) => b - a);
  }
}
