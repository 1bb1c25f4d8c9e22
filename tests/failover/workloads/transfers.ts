// Entities that call each other. A debit stays in the payer's state, and an alarm repeats it, until
// the payee has confirmed it. So money is lost or made only if a save or an alarm is.

import { Actor } from "@troupe/actors";
import { type Entities, Entity, type EntityRef } from "@troupe/actors/entities";
import type { History, Note } from "../history.ts";
import { insist, note, unexcused, type Workload } from "../workload.ts";
import { failureOf, isExcused } from "./counters.ts";

const KEYS = Array.from({ length: 8 }, (_, n) => `account ${n}`);
const REPEAT_AFTER = 1000;

interface Books {
  /** The payee of each transfer that is not yet confirmed. */
  owed: Map<string, string>;
  paid: number;
  received: Set<string>;
}

/** An alarm has no caller to bring it the handle, so each core is given it. */
const opened = Promise.withResolvers<Entities<Account>>();

export class Account extends Entity<Books> {
  static module = import.meta.url;

  async pay(op: string, to: string, forgetful: boolean) {
    const books = this.#books;
    books.owed.set(op, to);
    books.paid++;
    note("debiting", { op });
    await Promise.all([this.entity.save(books), this.#remind()]);
    if (!forgetful) await this.#send(op, to);
  }

  async deposit(op: string, payer: EntityRef<Account>) {
    const books = this.#books;
    const fresh = !books.received.has(op);
    books.received.add(op);
    if (fresh) await this.entity.save(books);
    note("credited", { op, fresh, key: this.entity.key });
    payer.tell.confirm(op);
  }

  async confirm(op: string) {
    const books = this.#books;
    if (books.owed.delete(op)) await this.entity.save(books);
  }

  books() {
    return this.#books;
  }

  protected override async onAlarm() {
    const { owed } = this.#books;
    for (const [op, to] of owed) await this.#send(op, to);
    if (owed.size > 0) await this.#remind();
  }

  get #books(): Books {
    return this.entity.state ?? { owed: new Map(), paid: 0, received: new Set() };
  }

  #remind() {
    return this.entity.setAlarm(this.entity.alarm ?? this.ctx.now() + REPEAT_AFTER);
  }

  async #send(op: string, to: string) {
    const accounts = await opened.promise;
    accounts.get(to).tell.deposit(op, accounts.get(this.entity.key));
  }
}

export class Clerk extends Actor {
  static module = import.meta.url;
  constructor(accounts: Entities<Account>) {
    super();
    opened.resolve(accounts);
  }
}

/** The transfers that were acknowledged before that time, and have not arrived. */
function outstanding(history: History, before: number): string[] {
  const credited = new Set(history.notes("credited").map(({ op }) => op));
  return history.notes("debited").flatMap(({ op, at }) =>
    at < before && !credited.has(op) ? op : []
  );
}

export const transfers: Workload = {
  async start(host) {
    const { cluster, engine, node, random } = host;
    cluster.allow(Account, ["pay", "deposit", "confirm", "books"]);
    const options = { name: "accounts", idleTimeout: 200 };
    const accounts = await insist("open failed", () => cluster.entities(Account, options));
    await engine.spawn(Clerk, { args: [accounts] });
    const pick = () => KEYS[Math.floor(random() * KEYS.length)];
    let ops = 0;
    host.repeat(300, async () => {
      const [op, key, begun] = [`${node}#${++ops}`, pick(), Date.now()];
      await accounts.get(key).with({ timeout: Infinity }).ask.pay(op, pick(), random() < 0.3).then(
        () => note("debited", { op, key }),
        (error) => note("transfer failed", { op, key, ...failureOf(error, begun) }),
      );
    });
    host.repeat(500, async () => {
      const [key, begun] = [pick(), Date.now()];
      const books = await accounts.get(key).ask.books().catch(() => undefined);
      if (books) note("books", { key, begun, paid: books.paid, received: books.received.size });
    });
  },

  recovered: (history, since, nodes) =>
    outstanding(history, since).length === 0 &&
    nodes.every((node) => history.notes("debited", since).some((each) => each.node === node)),

  *audit(history) {
    yield* unexcused(history, "open failed");
    for (const op of outstanding(history, history.faults.at(-1)?.to ?? 0)) yield `${op} was lost`;
    const debits = Map.groupBy(history.notes("debiting"), ({ op }) => op);
    for (const [op, { length }] of debits) if (length > 1) yield `${op} was paid ${length} times`;
    const credits = history.notes("credited").filter(({ fresh }) => fresh);
    for (const [op, { length }] of Map.groupBy(credits, ({ op }) => op)) {
      if (length > 1) yield `${op} arrived ${length} times`;
    }
    for (const books of history.notes("books")) {
      const earlier = ({ key, at }: Note) => key === books.key && at < books.begun;
      const short = books.paid < history.notes("debited").filter(earlier).length ||
        books.received < credits.filter(earlier).length;
      if (short) yield `transfers are missing from ${JSON.stringify(books)}`;
    }
    for (const each of history.notes("transfer failed")) {
      if (!each.mayHaveRun && debits.has(each.op)) yield `it ran: ${JSON.stringify(each)}`;
      if (!isExcused(history, each)) yield JSON.stringify(each);
    }
  },

  tally: (history) =>
    `${history.notes("debited").length} paid, ${history.notes("transfer failed").length} failed, ` +
    `${history.notes("credited").filter(({ fresh }) => !fresh).length} repeats turned away`,
};
