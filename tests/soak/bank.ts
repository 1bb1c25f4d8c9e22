import type { Engine } from "@troupe/actors";
import { type Entities, entities } from "@troupe/actors/entities";
import {
  Account,
  audit,
  isSettled,
  keysOf,
  NAME,
  pay,
  paymentOf,
} from "../entities/bank/accounts.ts";
import { range } from "../support/values.ts";
import type { Dice } from "../testing/chaos/plan.ts";
import { ledger } from "./ledger.ts";

const KEYS = keysOf(24);
const LANES = 4;

export class SoakAccount extends Account {
  static override module = import.meta.url;

  tick(): void {
    ledger().count("cron");
  }
  never(): void {
    ledger().fail("entity: a message that was dequeued has been handled");
  }
  payments(): AsyncIterable<unknown> {
    return this.entity.collection("paid").list({ follow: true });
  }
  close(): void {
    this.entity.delete();
  }
}

/** Transactions, queued messages, idempotency keys, schedules, collections and indexes. */
export class Bank {
  readonly #engine: Engine;
  readonly #accounts: Entities<SoakAccount>;
  readonly #dice: Dice;
  #payments = 0;

  constructor(engine: Engine, accounts: Entities<SoakAccount>, dice: Dice) {
    this.#engine = engine;
    this.#accounts = accounts;
    this.#dice = dice;
  }

  static async open(engine: Engine, store: string, dice: Dice): Promise<Bank> {
    const limits = { idleTimeout: 20, maxActive: KEYS.length / 3, idempotencyTtl: 60_000 };
    const accounts = await entities(engine, SoakAccount, { name: NAME, store, ...limits });
    return new Bank(engine, accounts, dice);
  }

  startClock(): Promise<void> {
    return this.#accounts.get("clock").with({ cron: "* * * * * *", id: "tick" }).enqueue.tick();
  }

  /** Pays for `ms` milliseconds, audits the books, and deletes them. */
  async play(ms: number): Promise<void> {
    const [engine, accounts] = [this.#engine, this.#accounts];
    const answers = new Map<string, number | undefined>();
    const end = engine.now() + ms;
    await Promise.all(
      range(LANES).map(async () => {
        while (engine.now() < end) answers.set(...await this.#pay());
      }),
    );
    while (!await isSettled(accounts, KEYS)) await engine.sleep(5);
    await audit(accounts, KEYS, answers).catch((error) => ledger().fail(`bank: ${error.message}`));
    await Promise.all(KEYS.map((key) => accounts.get(key).ask.close()));
  }

  async #pay(): Promise<[id: string, number: number | undefined]> {
    const payment = paymentOf(this.#payments++, KEYS.length);
    const payer = this.#accounts.get(payment.from);
    const number = await pay(this.#accounts, payment);
    if (number !== undefined) {
      ledger().count("paid");
      if (this.#dice.chance(0.3) && await pay(this.#accounts, payment) !== number) {
        ledger().fail(`bank: a repeat of payment ${payment.id} had another answer`);
      }
      // A feed that is left must let its instance go.
      if (this.#dice.chance(0.1)) { for await (const _ of payer.ask.payments()) break; }
    }
    if (this.#dice.chance(0.1)) {
      await payer.with({ at: Date.now() + 30_000, id: payment.id }).enqueue.never();
      await payer.dequeue(payment.id);
    }
    return [payment.id, number];
  }
}
