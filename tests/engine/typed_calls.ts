// Calls that must type-check, and calls that must not. It is checked, and never run.

import { Actor, type Context, type Engine, type Ref } from "@troupe/actors";

class Account extends Actor<Account> {
  static readonly strategy = "one-for-all";
  balance = 0;
  audit = (year: number): string => String(year);

  constructor(readonly owner: string, readonly overdraft = 0) {
    super();
  }
  deposit(amount: number, note?: string): void {
    this.ctx.self.tell.deposit(amount, note);
    // @ts-expect-error: ctx.self is typed
    this.ctx.self.tell.deposit("all");
  }
  total(): Promise<number> {
    return this.ctx.later(Promise.resolve(1));
  }
  totalOf(other: Ref<Account>) {
    return this.ctx.forward(other).total();
  }
  remind() {
    this.ctx.self.tell.remind();
  }
  reply() {
    (this.ctx.sender as Ref<Account>).tell.deposit(1);
  }
  async *history(): AsyncGenerator<Date> {
    yield new Date();
  }
  protected guarded(): void {}
  override toString(): string {
    return "";
  }
  override onStart(): void {}
}

class Savings extends Account {
  interest(): void {}
}
class Plain extends Actor {}
class BadStrategy extends Actor {
  static readonly strategy = "all-for-one";
}
class BadReentrant extends Actor {
  static reentrant = "yes";
}
abstract class Base extends Actor {
  abstract hear(word: string): void;
}

abstract class Job extends Actor<Job> {
  abstract run(): void;
  again(): void {
    this.ctx.self.tell.run();
    // @ts-expect-error: the base knows only its own messages
    this.ctx.self.tell.upload("");
  }
}
class Backup extends Job {
  declare protected readonly ctx: Context<Backup>;
  run(): void {
    this.ctx.self.tell.upload("a");
    this.ctx.self.tell.again();
    // @ts-expect-error: ctx.self is typed
    this.ctx.self.tell.upload(1);
  }
  upload(_file: string): void {}
}

async function _jobs(engine: Engine): Promise<Ref<Job>> {
  engine.broadcast(Job).again();
  return await engine.spawn(Backup, { core: "least-busy" });
}

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends (<T>() => T extends B ? 1 : 2) ? true
  : false;

async function _calls(engine: Engine, account: Ref<Account>, savings: Ref<Savings>) {
  await engine.spawn(Plain);
  await engine.spawn(Account, { args: ["Ada"] });
  await engine.spawn(Savings, { args: ["Ada", 5], core: 1 });
  // @ts-expect-error: the constructor needs an argument
  await engine.spawn(Account);
  // @ts-expect-error: the constructor needs an argument
  await engine.spawn(Account, { core: 1 });
  // @ts-expect-error: wrong constructor argument
  await engine.spawn(Account, { args: [5] });
  // @ts-expect-error: one too many
  await engine.spawn(Plain, { args: [5] });
  // @ts-expect-error: not an actor
  await engine.spawn(Date);
  // @ts-expect-error: abstract
  await engine.spawn(Base);
  // @ts-expect-error: no such strategy
  await engine.spawn(BadStrategy);
  // @ts-expect-error: not a boolean
  await engine.spawn(BadReentrant);

  account.tell.deposit(1, "gift");
  // @ts-expect-error: wrong name
  account.tell.depossit(1);
  // @ts-expect-error: wrong argument
  account.tell.deposit("1");
  // @ts-expect-error: missing argument
  account.with({ timeout: 5 }).ask.deposit();
  // @ts-expect-error: a field is no message
  account.ask.balance();
  // @ts-expect-error: protected
  account.ask.guarded();
  // @ts-expect-error: a hook is no message, even when public
  account.ask.onStart();

  engine.broadcast(Base).hear("word");
  // @ts-expect-error: wrong argument
  engine.broadcast(Base).hear(1);
  // @ts-expect-error: it may not be there
  (await engine.lookup(Account, "ada")).tell.deposit(1);

  const _wider: [Ref, Ref<Account>, Ref<{ deposit(amount: number): void }>] = [
    account,
    savings,
    account,
  ];
  // @ts-expect-error: an account lacks the messages of a savings account
  const _narrower: Ref<Savings> = account;
}

type Asks = Ref<Account>["ask"];
const _results: [
  Same<ReturnType<Asks["total"]>, Promise<number>>,
  Same<ReturnType<Asks["totalOf"]>, Promise<number>>,
  Same<ReturnType<Asks["audit"]>, Promise<string>>,
  Same<ReturnType<Asks["history"]>, AsyncIterable<Date>>,
  Same<ReturnType<Ref<Account>["tell"]["total"]>, void>,
] = [true, true, true, true, true];
