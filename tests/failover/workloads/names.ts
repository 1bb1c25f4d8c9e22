// Promise 5. All nodes race for one name, hold it for a moment, and ask whoever has had it lately.

import { Actor, type Ref } from "@troupe/actors";
import { setTimeout as sleep } from "node:timers/promises";
import type { History } from "../history.ts";
import { note, noting, unexcused, type Workload } from "../workload.ts";

export class Holder extends Actor {
  static module = import.meta.url;

  constructor(private readonly term: string) {
    super();
  }

  serve(sentAt: number) {
    note("served", { term: this.term, sentAt });
  }
}

/** Each hold on the name, from when `expose` resolved until its node began to let go. */
function termsOf(history: History) {
  const ends = new Map(history.notes("letting go").map(({ term, at }) => [term, at]));
  return history.notes("won").map(({ term, node, at }) => {
    const death = history.faults.find((fault) => fault.node === node && fault.kind !== "freeze");
    return { term, node, from: at, to: ends.get(term) ?? death?.from ?? Infinity };
  }).sort((a, b) => a.from - b.from);
}

export const names: Workload = {
  start(host) {
    const { cluster, engine, node, random } = host;
    cluster.allow(Holder, ["serve"]);
    let terms = 0;
    host.repeat(100, async () => {
      const term = `${node}#${++terms}`;
      const holder = await engine.spawn(Holder, { args: [term] });
      const failed = noting("claim failed");
      const registration = await cluster.expose("leader", holder).catch((error) => {
        if (!error.message.includes("in use")) failed(error);
      });
      if (registration) {
        note("won", { term });
        // Counted in steps, so that a node which thaws goes on as if it still had the name.
        for (let steps = 2 + random() * 20; steps > 0; steps--) await sleep(100);
        note("letting go", { term });
        await registration.close();
        if ((await registration.closed).kind === "lost") note("name lost", { term });
      }
      await holder.stop();
    });
    const recent = new Set<Ref<Holder>>();
    host.repeat(150, async () => {
      const found = await cluster.lookup(Holder, "leader").catch(noting("search failed"));
      // At home a name gives the actor itself, which nothing cuts.
      if (found?.core === -1) recent.add(found);
    });
    host.repeat(100, () => {
      for (const ref of recent) ref.ask.serve(Date.now()).catch(() => recent.delete(ref));
    });
    return Promise.resolve();
  },

  recovered: (history, since) => history.notes("won", since).length >= 2,

  *audit(history) {
    for (const kind of ["claim failed", "search failed", "name lost"]) {
      yield* unexcused(history, kind);
    }
    const terms = termsOf(history);
    const served = Map.groupBy(history.notes("served"), ({ term }) => term);
    for (const [index, earlier] of terms.entries()) {
      for (const later of terms.slice(index + 1).filter(({ from }) => from < earlier.to)) {
        if (![earlier, later].some(({ node }) => history.excuses(later.from, node))) {
          yield `${earlier.term} and ${later.term} both held the name at ${later.from}`;
        }
        // Whatever has failed, the earlier is cut off for as long as the later surely holds it.
        const surely = Math.min(earlier.to, later.to, later.from + history.failureTimeout / 2);
        const stale = served.get(earlier.term)?.find(({ sentAt, at }) =>
          sentAt > later.from && at < surely
        );
        const frozen = history.during(later.from - 1000, later.from)
          .some(({ node }) => node === later.node);
        if (stale && !frozen) yield `${later.term} had the name, yet ${JSON.stringify(stale)}`;
      }
    }
  },

  tally: (history) =>
    `${history.notes("won").length} terms, ${history.notes("served").length} asks, ` +
    `${history.notes("name lost").length} lost`,
};
