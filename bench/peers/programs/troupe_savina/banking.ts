// Banking: all transfers are sent at once. An account takes no other mail until its payee confirms.

import { Actor, type Ref } from "@troupe/actors";
import { addUp } from "../program.ts";
import { ACCOUNTS, nextTransfer, Random } from "../savina.ts";
import { deal } from "./master.ts";

export class Teller extends Actor {
  static module = import.meta.url;

  /** Gives the sum of each balance times its account's number. */
  async run(transfers: number): Promise<number> {
    const accounts = await deal(this.ctx, ACCOUNTS, (core) => this.ctx.spawn(Account, { core }));
    const random = new Random(1);
    await Promise.all(Array.from({ length: transfers }, () => {
      const { from, to, amount } = nextTransfer(random);
      return accounts[from].ask.transfer(accounts[to], amount);
    }));
    const balances = await Promise.all(accounts.map((account) => account.ask.balance()));
    return addUp(balances.map((balance, number) => balance * number));
  }
}

export class Account extends Actor {
  static module = import.meta.url;
  #balance = 0;

  async transfer(payee: Ref<Account>, amount: number): Promise<void> {
    this.#balance -= amount;
    await payee.ask.deposit(amount);
  }
  deposit(amount: number): void {
    this.#balance += amount;
  }
  balance(): number {
    return this.#balance;
  }
}
