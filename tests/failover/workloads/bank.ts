// Payments with an idempotency key and a queued deposit. Whatever fails, each is made once.

import { entities } from "@troupe/actors/entities";
import { eventually } from "../../cluster/nodes.ts";
import {
  Account,
  audit,
  isSettled,
  keysOf,
  NAME,
  pay,
  paymentOf,
} from "../../entities/bank/accounts.ts";
import { idsOf, insist, note, type Workload } from "../workload.ts";

const ACCOUNTS = 24;
const LANES = 3;

export const bank: Workload = {
  async start(host) {
    const { cluster, store } = host;
    cluster.allow(Account, ["pay"]);
    const options = { name: NAME, idleTimeout: 300, store };
    const accounts = await insist("open failed", () => cluster.entities(Account, options));
    const nextId = idsOf(host);
    for (let lane = 0; lane < LANES; lane++) {
      host.repeat(50, async () => {
        const id = nextId();
        const payment = paymentOf(id, ACCOUNTS);
        const { ask } = accounts.get(payment.from).with({ idempotencyKey: payment.id });
        note("paying", { id });
        await ask.pay(payment).then(
          (number) => note("paid", { id, number }),
          ({ message }) =>
            note(message === "no funds" ? "paid" : "payment failed", { id, message }),
        );
      });
    }
  },

  recovered: (history, since, nodes) =>
    nodes.every((node) => history.notes("paid", since).some((each) => each.node === node)),

  audit: () => [],

  async inspect(engine, store, history) {
    const accounts = await entities(engine, Account, { name: NAME, store });
    const answers = new Map(history.notes("paid").map(({ id, number }) => [`${id}`, number]));
    // A payment with no answer may have been made. Its key must tell, however long ago that was.
    for (const { id } of history.notes("paying")) {
      if (!answers.has(`${id}`)) answers.set(`${id}`, await pay(accounts, paymentOf(id, ACCOUNTS)));
    }
    await eventually(() => isSettled(accounts, keysOf(ACCOUNTS)));
    await audit(accounts, keysOf(ACCOUNTS), answers);
  },

  tally: (history) =>
    `${history.notes("paid").filter(({ number }) => number !== undefined).length} payments made, ` +
    `${history.notes("paying").length - history.notes("paid").length} without an answer`,
};
