// The populations and the random choices of the Savina programs. erlang_savina.erl has the same.

export type SavinaProgram = `savina-${
  | "throughput"
  | "creation"
  | "fibonacci"
  | "chameneos"
  | "big"
  | "banking"
  | "philosophers"
  | "dictionary"}`;

export const THROUGHPUT_WORKERS = 60;
export const CHAMENEOS = 100;
export const BIG_ACTORS = 120;
export const ACCOUNTS = 1000;
export const PHILOSOPHERS = 20;
export const DICTIONARY_WORKERS = 20;
const WRITE_PERCENT = 10;
const KEYS_EACH = 1000;

/** A linear congruential generator. With 24 bits, it stays in small integers in both languages. */
export class Random {
  #state: number;

  constructor(seed: number) {
    this.#state = seed;
  }
  below(limit: number): number {
    this.#state = (Math.imul(this.#state, 1_140_671_485) + 12_820_163) & 0xff_ffff;
    return (this.#state >> 8) % limit;
  }
}

/** Money goes only to a later account, so accounts never wait for each other in a cycle. */
export function nextTransfer(random: Random): { from: number; to: number; amount: number } {
  const from = random.below(ACCOUNTS * 0.8);
  const to = from + 1 + random.below(ACCOUNTS - from - 1);
  return { from, to, amount: 1 + random.below(1000) };
}

/** No two workers share a key, so what each reads does not depend on how they interleave. */
export function nextAccess(random: Random, worker: number): { key: number; write: boolean } {
  const key = random.below(KEYS_EACH) * DICTIONARY_WORKERS + worker;
  return { key, write: random.below(100) < WRITE_PERCENT };
}
