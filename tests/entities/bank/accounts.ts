// A bank whose every payment leaves a trail, and the checker of that trail. Any store can run it.

import { assertEquals } from "@std/assert";
import { AskError } from "@troupe/actors";
import { type Entities, Entity } from "@troupe/actors/entities";
import { seededRandom } from "../../../core/testing/random.ts";
import { range } from "../../support/values.ts";

export const NAME = "accounts";
const OPENING_BALANCE = 100;

export interface Payment {
  readonly id: string;
  readonly from: string;
  readonly to: string;
  readonly cents: number;
}

/** `number` counts the payments that its payer has made. */
type Line = Payment & { readonly number: number };

interface Books {
  readonly balance: number;
  readonly paid: number;
  readonly received: number;
}

const NEW: Books = { balance: OPENING_BALANCE, paid: 0, received: 0 };

export class NoFunds extends Error {}

export class Account extends Entity<Books> {
  static module = import.meta.url;
  static transactional = true;

  /** Gives the payment's number. */
  async pay(payment: Payment) {
    const books = this.entity.state ?? NEW;
    const line = { ...payment, number: books.paid };
    await this.write({ ...books, balance: books.balance - payment.cents, paid: books.paid + 1 });
    await this.entity.collection<Line>("paid").set(line.number, line);
    await this.entity.lookup(Account, NAME).get(payment.to).enqueue.deposit(line);
    // Last, so that there is something to discard.
    if (payment.cents > books.balance) throw new NoFunds("no funds");
    return line.number;
  }
  deposit(line: Line) {
    const books = this.entity.state ?? NEW;
    this.write({ ...books, balance: books.balance + line.cents, received: books.received + 1 });
    this.entity.collection<Line>("received").set(books.received, line);
  }
  async statement() {
    const lines = (name: string) =>
      Array.fromAsync(this.entity.collection<Line>(name).list(), ([, line]) => line);
    const { balance } = this.entity.state ?? NEW;
    return { balance, paid: await lines("paid"), received: await lines("received") };
  }
  protected write(books: Books) {
    this.entity.index("balance", books.balance);
    return this.entity.save(books);
  }
}

export const keysOf = (count: number) => range(count).map((n) => `account ${n}`);

/** The same for the same id, so that whoever tries again needs to remember no more than that. */
export function paymentOf(id: number, accounts: number): Payment {
  const random = seededRandom(id, accounts);
  const key = () => `account ${Math.floor(random() * accounts)}`;
  return { id: `${id}`, from: key(), to: key(), cents: 1 + Math.floor(random() * 60) };
}

/** Calls until there is an answer, or it is clear that the engine has stopped. */
export async function insist<T>(call: () => Promise<T>): Promise<T> {
  for (let tries = 1;; tries++) {
    try {
      return await call();
    } catch (error) {
      if (!(error instanceof AskError) || tries === 1000) throw error;
    }
  }
}

/** Gives the payment's number, or `undefined` if the funds were short. */
export function pay(accounts: Entities<Account>, payment: Payment) {
  const { ask } = accounts.get(payment.from).with({ idempotencyKey: payment.id });
  return insist(() => ask.pay(payment)).catch((error) => {
    if (error.message !== "no funds") throw error;
    return undefined;
  });
}

/** Whether every deposit has been made. To be called once the payments have ended. */
export async function isSettled(accounts: Entities<Account>, keys: string[]) {
  const books = await Promise.all(keys.map(async (key) => await accounts.peek(key) ?? NEW));
  return books.reduce((sum, { paid, received }) => sum + paid - received, 0) <= 0;
}

/** Throws unless the books are right. `answers` has the outcome of every payment, by its id. */
export async function audit(
  accounts: Entities<Account>,
  keys: string[],
  answers: Map<string, number | undefined>,
) {
  const statements = await Promise.all(
    keys.map((key) => insist(() => accounts.get(key).ask.statement())),
  );
  const total = (lines: Line[]) => lines.reduce((sum, { cents }) => sum + cents, 0);
  const balances = statements.map(({ balance }) => balance);
  assertEquals(balances.reduce((a, b) => a + b), keys.length * OPENING_BALANCE, "the money");
  const made = statements.flatMap(({ paid }) => paid);
  assertEquals(
    made.map(({ id, number }) => `${id}: ${number}`).sort(),
    [...answers].flatMap(([id, number]) => number === undefined ? [] : `${id}: ${number}`).sort(),
    "the payments that were answered, once each",
  );
  const index = new Map(
    await Array.fromAsync(accounts.find("balance"), ({ key, value }) => [key, value] as const),
  );
  for (const [at, { balance, paid, received }] of statements.entries()) {
    const key = keys[at];
    assertEquals(balance, OPENING_BALANCE - total(paid) + total(received), "the balance");
    assertEquals(index.get(key) ?? OPENING_BALANCE, balance, "the index");
    assertEquals(
      received.toSorted((a, b) => keys.indexOf(a.from) - keys.indexOf(b.from)),
      made.filter(({ to }) => to === key),
      "the order of each payer's deposits",
    );
  }
}
