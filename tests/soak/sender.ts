import type { CallOptions, Calls, Ref } from "@troupe/actors";
import type { Dice } from "../testing/chaos/plan.ts";
import { type Cargo, cargoFor, checkCargo } from "./cargo.ts";
import { type Event, ledger } from "./ledger.ts";

/** What a message has its receiver do. */
export type Deed =
  | { kind: "answer" | "nap" | "later" | "throw" | "reject" | "throw in a timer" | "quit" }
  | { kind: "forward" | "consult" | "watch" | "abandon"; peer: Ref<Receiver> };

export interface Receiver {
  work(message: number, deed: Deed, cargo: Cargo, first?: number): Promise<Answer> | Answer;
  count(message: number, items: number, fails: boolean): AsyncIterable<number>;
}

/** The number of the message that was first asked, and its cargo. */
export type Answer = [number, Cargo];

/** Makes the calls of one actor, or of the main thread, and enters each in the ledger. */
export class Sender {
  readonly #refusals: Event[] = ["stopped", "mailbox-full"];
  /** Never aborts, so that a listener which is left on it shows as growth. */
  readonly #lasting = new AbortController().signal;

  constructor(readonly number: number, readonly dice: Dice, holdsMailbox: boolean) {
    if (holdsMailbox) this.#refusals.push("deadlock");
  }

  tell(to: Ref<Receiver>, deed: Deed): void {
    const message = ledger().send(this.number);
    to.tell.work(message, deed, cargoFor(message, this.dice));
  }

  ask(to: Ref<Receiver>, deed: Deed): Promise<void> {
    return this.#call("ask", to, async (calls) => {
      const message = ledger().send(this.number);
      const [answered, cargo] = await calls.ask.work(message, deed, cargoFor(message, this.dice));
      if (answered !== message) ledger().fail(`outcome: ask ${message} got answer ${answered}`);
      checkCargo(message, cargo);
      ledger().count("answered");
    });
  }

  ready(to: Ref<Receiver>): Promise<void> {
    return this.#call("ready", to, (calls) => calls.ready());
  }

  /** Reads a stream, to its end or not. */
  stream(from: Ref<Receiver>): Promise<void> {
    const { dice } = this;
    const items = dice.below(dice.pick([5, 200]));
    const wanted = dice.chance(0.5) ? dice.below(items) : Infinity;
    return this.#call("stream", from, async (calls) => {
      let next = 0;
      for await (
        const item of calls.ask.count(ledger().send(this.number), items, dice.chance(0.1))
      ) {
        if (item !== next) ledger().fail(`order: a stream gave item ${item} for ${next}`);
        if (next++ === wanted) return ledger().count("stream broken off");
      }
      if (next !== items) ledger().fail(`delivery: a stream ended at ${next} of ${items} items`);
      ledger().count("stream ended");
    });
  }

  /** Waits in one of the ways that a caller can. Only a short time-out may pass. */
  #call(
    wait: "ask" | "ready" | "stream",
    to: Ref<Receiver>,
    code: (calls: Calls<Receiver>) => Promise<void>,
  ): Promise<void> {
    const { dice } = this;
    const follow = (options?: CallOptions, ...allowed: Event[]): Promise<void> =>
      ledger().follow(wait, () => code(options ? to.with(options) : to), [
        ...this.#refusals,
        ...allowed,
      ]);
    const roll = dice.random();
    if (roll < 0.15) return follow({ timeout: 1 + dice.below(4) }, "timeout");
    if (roll < 0.3) return follow({ timeout: Infinity, signal: this.#lasting });
    if (roll > 0.4) return follow();
    const controller = new AbortController();
    const ended = follow({ signal: controller.signal });
    if (dice.chance(0.5)) controller.abort();
    else setTimeout(() => controller.abort(), dice.below(3));
    return ended;
  }
}
