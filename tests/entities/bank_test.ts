// KILLS=100 kills the process that many times, and CHAOS_SCALE=25 tries that many times the seeds.

import { assert, assertEquals, assertMatch, assertRejects } from "@std/assert";
import { entities } from "@troupe/actors/entities";
import { startEngine } from "../support/engine.ts";
import { runDeno, startDeno } from "../support/process.ts";
import { range } from "../support/values.ts";
import {
  Account,
  audit,
  isSettled,
  keysOf,
  NAME,
  pay,
  type Payment,
  paymentOf,
} from "./bank/accounts.ts";
import { exploreBank } from "./bank/simulated.ts";
import { tempStore } from "./support.ts";

const KILLS = Number(Deno.env.get("KILLS") ?? 3);
const SEEDS = 30 * Number(Deno.env.get("CHAOS_SCALE") ?? 1);
const ACCOUNTS = 60;

Deno.test("a bank keeps its money and its order through simulated crashes", async () => {
  for (const cores of range(3)) await exploreBank(3 * SEEDS * cores + cores, SEEDS);
});

Deno.test("the bank's checker finds planted faults", async () => {
  class NotAtomic extends Account {
    static override transactional = false;
    // Without a transaction, it must not refuse once it has begun.
    override async pay(payment: Payment) {
      if (payment.cents > (this.entity.state?.balance ?? 100)) throw new Error("no funds");
      return await super.pay(payment);
    }
  }
  class Reordering extends Account {
    override deposit(line: Parameters<Account["deposit"]>[0], again = false) {
      if (again || line.number % 2 === 1) return super.deposit(line);
      this.entity.self.with({ at: this.ctx.now() + 100 }).enqueue.deposit(line, true);
    }
  }
  await assertRejects(() => exploreBank(1, 100, NotAtomic), Error, "the money");
  await assertRejects(() => exploreBank(1, 100, Reordering), Error, "the order");
});

Deno.test("a bank keeps its money and its order through kill -9", async () => {
  using store = tempStore();
  const answers = new Map<string, number | undefined>();
  const open = new Set<number>();
  let next = 0;
  for (const kill of range(KILLS)) {
    // Also some that were answered, as a client would whose answer was lost.
    const paid = [...answers].filter(([, number]) => number !== undefined).slice(-8);
    const args = [1 + kill % 3, ACCOUNTS, next, ...open, ...paid.map(([id]) => id)].map(String);
    const teller = startDeno(["run", "-RW", "tests/entities/bank/teller.ts", store.path, ...args]);
    try {
      await Promise.race([teller.stdout.reach(Math.ceil(Math.random() * 600)), teller.ended]);
    } finally {
      await teller[Symbol.asyncDispose]();
    }
    assertEquals([(await teller.ended).signal, teller.stderr.entries], ["SIGKILL", []]);
    for (const { id, done, number } of teller.stdout.entries.map((line) => JSON.parse(line))) {
      next = Math.max(next, id + 1);
      open.add(id);
      if (!done) continue;
      assertEquals(number, answers.get(`${id}`) ?? number);
      answers.set(`${id}`, number);
      open.delete(id);
    }
  }
  await using engine = await startEngine();
  const accounts = await entities(engine, Account, { name: NAME, store: store.path });
  for (const id of open) answers.set(`${id}`, await pay(accounts, paymentOf(id, ACCOUNTS)));
  while (store.sql("SELECT 1 FROM messages WHERE due IS NOT NULL").length > 0) {
    await engine.sleep(10);
  }
  assert(await isSettled(accounts, keysOf(ACCOUNTS)));
  await audit(accounts, keysOf(ACCOUNTS), answers);
});

Deno.test("a message that keeps killing the process is set aside, and no other is", async () => {
  using store = tempStore();
  const run = (...args: string[]) =>
    runDeno(["run", "-RW", "--allow-run", "tests/entities/bank/poisoned.ts", store.path, ...args]);
  let [last, deaths] = [await run("enqueue"), 0];
  while (last.code !== 0 && ++deaths < 10) last = await run();
  const whole = ["first", "second", "last"];
  assertEquals([JSON.parse(last.stdout), deaths], [[["first", "last"], whole, whole, whole], 4]);
  const [aside, ...others] = store.sql("SELECT due, error FROM messages");
  assertEquals([aside.due, others], [null, []]);
  assertMatch(`${aside.error}`, /process died/);
});
