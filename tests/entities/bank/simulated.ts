import { entities } from "@troupe/actors/entities";
import { crash, explore } from "@troupe/actors/testing";
import { range } from "../../support/values.ts";
import { Account, audit, keysOf, NAME, pay, paymentOf } from "./accounts.ts";

const ACCOUNTS = 5;
const CLIENTS = 3;
const PAYMENTS = 4;

/** Runs the bank under crashes: at commits, and at one other moment. */
export function exploreBank(seed: number, runs: number, Class = Account) {
  const options = { seed, runs, cores: 1 + seed % 3, crashes: true, failOnError: true };
  return explore(options, async (engine, seed) => {
    const accounts = await entities(engine, Class, {
      name: NAME,
      maxActive: [1, 3, 100][seed % 3],
    });
    const answers = new Map<string, number | undefined>();
    await Promise.all([
      engine.sleep(engine.random() * 20).then(() => crash(engine)),
      ...range(CLIENTS).map(async (client) => {
        for (const n of range(PAYMENTS)) {
          const payment = paymentOf((seed * CLIENTS + client) * PAYMENTS + n, ACCOUNTS);
          answers.set(payment.id, await pay(accounts, payment));
        }
      }),
    ]);
    await engine.sleep(10_000);
    await audit(accounts, keysOf(ACCOUNTS), answers);
  });
}
