import type { Dice } from "../../testing/chaos/plan.ts";

/** What may happen in a run. The less that may, the more the ledger can insist on. */
export interface Weather {
  /** Handlers, alarms, constructors and hooks throw, and instances stop themselves. */
  faults: boolean;
  /** Loads and writes fail, some of them after they have taken effect. */
  badStore: boolean;
  /** Any key may ask any other. If not, only a later one: no cycle can form. */
  cycles: boolean;
  /** The entities are closed, or the engine is stopped, in the thick of it. */
  abrupt: boolean;
}

export const PLANTED = "planted";

/** What one run has seen. */
export class Ledger {
  readonly breaches: string[] = [];
  readonly seen = new Set<string>();
  /** The keys that have an instance. */
  readonly live = new Set<string>();
  /** By key: the messages whose saves have resolved, and the alarm that must yet fire. */
  readonly saved = new Map<string, number[]>();
  readonly alarms = new Map<string, number>();
  /** The messages that have been neither handled nor turned away. */
  readonly open = new Set<number>();
  /** Set for the audit, when nothing is to fail any more. */
  calm = false;
  #sent = 0;
  readonly #latest = new Map<string, number>();

  constructor(readonly weather: Weather, readonly dice: Dice, readonly keys: string[]) {}

  check(holds: boolean, breach: string) {
    if (!holds) this.breaches.push(breach);
  }

  /** Whether to fail now. */
  strikes(kind: "faults" | "badStore", event: string, probability: number) {
    const strikes = this.weather[kind] && !this.calm && this.dice.chance(probability);
    if (strikes) this.seen.add(event);
    return strikes;
  }

  send() {
    this.open.add(++this.#sent);
    return this.#sent;
  }

  handled(key: string, sender: string, message: number) {
    this.check(this.open.delete(message), `${message} was handled twice, or after a refusal`);
    const pair = `${sender} to ${key}`;
    this.check(message > (this.#latest.get(pair) ?? 0), `${message} from ${pair} was overtaken`);
    this.#latest.set(pair, message);
  }

  turnedAway(message: number, why: string) {
    const { faults, badStore, abrupt } = this.weather;
    this.seen.add("turned away");
    this.check(faults || badStore || abrupt, `${message} was turned away: ${why}`);
    this.open.delete(message);
  }

  /** An instance has found this state. */
  found(key: string, state: number[]) {
    const lost = this.saved.get(key)?.filter((message) => !state.includes(message)) ?? [];
    this.check(lost.length === 0, `${key} has lost the saves of ${lost}`);
    this.check(new Set(state).size === state.length, `${key} has a save twice: ${state}`);
  }
}
