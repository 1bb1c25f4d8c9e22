// At least once. Every node adds jobs and works on them; some are slow, and some always fail.

import { Actor } from "@troupe/actors";
import type { History } from "../history.ts";
import { insist, note, noting, unexcused, type Workload } from "../workload.ts";

const MAX_ATTEMPTS = 3;

export class Hand extends Actor {
  static module = import.meta.url;

  async work(job: string, ms: number, hopeless: boolean) {
    note("job begun", { job });
    await this.ctx.sleep(ms);
    if (hopeless) throw new Error(`${job} is hopeless`);
    note("job done", { job });
  }
}

/** The jobs that were stored before that time, and have been neither done nor set aside. */
function outstanding(history: History, before: number): string[] {
  const ends = [...history.notes("job done"), ...history.notes("job set aside")];
  const ended = new Set(ends.map(({ job }) => job));
  return history.notes("job added").flatMap(({ job, at }) =>
    at < before && !ended.has(job) ? job : []
  );
}

export const queue: Workload = {
  async start(host) {
    const { cluster, engine, node, random } = host;
    cluster.allow(Hand, ["work"]);
    const jobs = await insist("queue failed", () => cluster.queue<Hand>("jobs"));
    const options = { concurrency: 3, maxAttempts: MAX_ATTEMPTS, backoff: 100 };
    const hand = await engine.spawn(Hand);
    await insist("queue failed", () => jobs.consume(hand, options));
    let count = 0;
    host.repeat(200, async () => {
      const job = `${node}#${++count}`;
      await jobs.add.work(job, random() < 0.1 ? 500 : 0, random() < 0.05)
        .then(() => note("job added", { job }), noting("add failed"));
    });
    const sweep = async () => {
      for await (const { args: [job], attempts, error, discard } of jobs.setAside()) {
        note("job set aside", { job, attempts, error });
        await discard();
      }
    };
    host.repeat(2000, () => sweep().catch(noting("sweep failed")));
  },

  recovered: (history, since, nodes) =>
    outstanding(history, since).length === 0 &&
    nodes.every((node) =>
      ["job added", "job begun"].every((kind) =>
        history.notes(kind, since).some((each) => each.node === node)
      )
    ),

  *audit(history) {
    for (const kind of ["queue failed", "add failed", "sweep failed"]) {
      yield* unexcused(history, kind);
    }
    for (const job of outstanding(history, history.faults.at(-1)?.to ?? 0)) yield `${job} was lost`;
    const runs = Map.groupBy(history.notes("job begun"), ({ job }) => job);
    for (const aside of history.notes("job set aside")) {
      const begun = runs.get(aside.job) ?? [];
      // A node can die between recording an attempt and beginning it.
      const deaths = history.during(begun[0]?.at - 60_000, aside.at).filter(({ node }) => node);
      if (
        aside.attempts < MAX_ATTEMPTS || begun.length < MAX_ATTEMPTS - Math.min(1, deaths.length)
      ) {
        yield `after ${begun.length} runs, ${JSON.stringify(aside)}`;
      }
    }
  },

  tally(history) {
    const jobs = (kind: string) => new Set(history.notes(kind).map(({ job }) => job)).size;
    return `${jobs("job added")} added, ${jobs("job done")} done, ${jobs("job set aside")} set ` +
      `aside, ${history.notes("job done").length - jobs("job done")} done again`;
  },
};
