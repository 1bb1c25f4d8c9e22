// Entities as registers. Each save names the one before it, so the notes show the one true chain.

import { AskError } from "@troupe/actors";
import { Entity } from "@troupe/actors/entities";
import { type History, type Note, SLACK } from "../history.ts";
import { insist, note, type Workload } from "../workload.ts";

const KEYS = Array.from({ length: 12 }, (_, n) => `counter ${n}`);
const LANES = 3;

export class Counter extends Entity<{ count: number; op: string }> {
  static module = import.meta.url;
  readonly #instance = crypto.randomUUID();

  protected override onStart() {
    note("counter started", { key: this.entity.key, instance: this.#instance });
  }

  async add(op: string, ms: number) {
    const { key, state } = this.entity;
    const count = (state?.count ?? 0) + 1;
    note("add begun", { op, after: state?.op });
    // Nothing interrupts this, so that a node which thaws goes on as if it still had the key.
    await new Promise((resolve) => setTimeout(resolve, ms));
    const begun = Date.now();
    await this.entity.save({ count, op });
    note("add saved", { op, key, count, begun, instance: this.#instance });
    return count;
  }

  read() {
    return this.entity.state?.count ?? 0;
  }
}

/** Whether a fault allows for the failure of a call. A join, or a stop in order, allows for none. */
export function isExcused(history: History, { at, begun, node, mayHaveRun }: Note) {
  return history.lacksDatabase(begun, at) || history.faults.some((fault) => {
    if (fault.database) return false;
    if (fault.node === node && at >= fault.from && fault.kind !== "freeze") return true;
    if (fault.servers || fault.node === node) return history.excuses(at, node);
    // The others soon stop sending to a silent node, and their mail waits for the next.
    const sentInVain = at >= fault.from && begun <= fault.from + history.failureTimeout / 2 + SLACK;
    return fault.kind !== "stop" && sentInVain && mayHaveRun;
  });
}

export function failureOf(error: Error, begun: number) {
  return {
    begun,
    error: error.message,
    mayHaveRun: !(error instanceof AskError) || error.mayHaveRun,
  };
}

/** For each node that was killed or long frozen while the servers were well: until all keys answered. */
function failoverTimes(history: History) {
  const { failureTimeout } = history;
  const struck = history.faults.filter(({ kind, node, from, to }) =>
    node && (kind === "kill" || kind === "freeze" && to - from > failureTimeout) &&
    !history.during(from, to).some(({ servers, database }) => servers ?? database)
  );
  return struck.map(({ from }) => {
    const answers = history.notes("counter answered", from).filter(({ begun }) =>
      begun > from + 100
    );
    const first = (key: string) => answers.find((each) => each.key === key)?.at ?? Infinity;
    return Math.max(...KEYS.map(first)) - from;
  });
}

function* auditKey(history: History, key: string, before: Map<string, string | undefined>) {
  const saves = history.notes("add saved").filter((each) => each.key === key)
    .sort((a, b) => a.count - b.count);
  const chain = new Set<string | undefined>();
  for (let op = saves.at(-1)?.op; op !== undefined; op = before.get(op)) chain.add(op);
  if (chain.size !== (saves.at(-1)?.count ?? 0)) yield `${key} does not count its updates`;
  const starts = history.notes("counter started").filter((each) => each.key === key);
  const replacedAt = new Map(
    starts.sort((a, b) => a.at - b.at).map((
      each,
      n,
    ) => [each.instance, starts[n + 1]?.at ?? Infinity]),
  );
  for (const save of saves) {
    if (!chain.has(save.op)) yield `an acknowledged save was lost: ${JSON.stringify(save)}`;
    if (save.begun > replacedAt.get(save.instance)!) yield `two writers: ${JSON.stringify(save)}`;
  }
  for (const answer of history.notes("counter answered").filter((each) => each.key === key)) {
    const known = saves.findLast(({ at }) => at < answer.begun)?.count ?? 0;
    if (answer.count < known) yield `${known} was saved before ${JSON.stringify(answer)}`;
  }
}

export const counters: Workload = {
  async start(host) {
    const { cluster, node, random, store } = host;
    cluster.allow(Counter, ["add", "read"]);
    const options = { name: "counters", idleTimeout: 400, store };
    const all = await insist("open failed", () => cluster.entities(Counter, options));
    let ops = 0;
    const call = async (key: string, op: string | undefined) => {
      const { ask } = all.get(key).with({ timeout: Infinity });
      const begun = Date.now();
      await (op ? ask.add(op, random() < 0.2 ? 150 : 0) : ask.read()).then(
        (count) => note("counter answered", { key, op, count, begun }),
        (error) => note("counter failed", { key, op, ...failureOf(error, begun) }),
      );
    };
    for (let lane = 0; lane < LANES; lane++) {
      host.repeat(100, () => call(KEYS[Math.floor(random() * KEYS.length)], `${node}#${++ops}`));
    }
    for (const key of KEYS) host.repeat(600, () => call(key, undefined));
  },

  recovered: (history, since, nodes) =>
    KEYS.every((key) => history.notes("add saved", since).some((each) => each.key === key)) &&
    nodes.every((node) =>
      ["counter answered", "counter started"].every((kind) =>
        history.notes(kind, since).some((each) => each.node === node)
      )
    ),

  *audit(history) {
    const runs = Map.groupBy(history.notes("add begun"), ({ op }) => op);
    for (const [op, { length }] of runs) if (length > 1) yield `${op} ran ${length} times`;
    const before = new Map(history.notes("add begun").map(({ op, after }) => [op, after]));
    for (const key of KEYS) yield* auditKey(history, key, before);
    for (const each of history.notes("counter failed")) {
      if (!each.mayHaveRun && runs.has(each.op)) yield `it ran: ${JSON.stringify(each)}`;
      if (!isExcused(history, each)) yield JSON.stringify(each);
    }
    for (const time of failoverTimes(history)) {
      if (time > 2 * history.failureTimeout + SLACK) yield `keys were silent for ${time} ms`;
    }
  },

  tally: (history) =>
    `${history.notes("add saved").length} saved by ${history.notes("counter started").length} ` +
    `instances, ${history.notes("counter failed").length} calls failed; all keys answered ` +
    `${failoverTimes(history).join(", ") || "-"} ms after the loss of a node`,
};
