// A process for the test to kill. It makes the payments that it is given, and prints each outcome.
//
//   teller.ts STORE CORES ACCOUNTS FIRST_NEW_ID [ID_TO_REPEAT...]

import { entities } from "@troupe/actors/entities";
import { startEngine } from "../../support/engine.ts";
import { range } from "../../support/values.ts";
import { Account, NAME, pay, paymentOf } from "./accounts.ts";

const [store, ...numbers] = Deno.args;
let [cores, count, next, ...repeats] = numbers.map(Number);
await using engine = await startEngine({ cores });
const accounts = await entities(engine, Account, { name: NAME, store, maxActive: 6 });
await Promise.all(
  range(16).map(async () => {
    for (;;) {
      const id = repeats.pop() ?? next++;
      console.log(JSON.stringify({ id }));
      console.log(
        JSON.stringify({ id, done: true, number: await pay(accounts, paymentOf(id, count)) }),
      );
    }
  }),
);
