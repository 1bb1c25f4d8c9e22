// Promises 1 to 4 and 6. Each node numbers its tells to every other, and asks how many have come.

import { Actor, AskError, type Ref } from "@troupe/actors";
import { AFTERMATH, type History, SLACK } from "../history.ts";
import {
  BUFFER_LIMIT,
  type Host,
  note,
  noting,
  SLOTS,
  unexcused,
  type Workload,
} from "../workload.ts";

const PADDING = new Uint8Array(400);

export class Inbox extends Actor {
  static module = import.meta.url;
  #runs = new Map<string, { last: number; count: number }>();

  constructor(private readonly node: string) {
    super();
  }

  take(run: string, n: number, _padding: Uint8Array) {
    const { last, count } = this.#runs.get(run) ?? { last: 0, count: 0 };
    if (count === 0) note("run arrived", { run });
    if (n <= last) note("link broken", { why: `${n} of ${run} came after ${last}` });
    this.#runs.set(run, { last: n, count: count + 1 });
  }

  count(run: string) {
    return { node: this.node, count: this.#runs.get(run)?.count ?? 0 };
  }
}

/** Sends to whichever node is in a slot. A run is all that goes through one `Ref`. */
function converse(host: Host, slot: number) {
  let current: { run: string; ref: Ref<Inbox>; sent: number; bounced: number[] } | undefined;
  let [runs, to] = [0, ""];
  const dead: Ref<Inbox>[] = [];
  host.onDeadLetter(({ method, args: [run, n] }) => {
    if (method === "take" && run === current?.run) current!.bounced.push(n as number);
  });
  host.repeat(40, () => current?.ref.tell.take(current.run, ++current.sent, PADDING));
  host.repeat(200, async () => {
    if (current === undefined) {
      const begun = Date.now();
      const ref = await host.cluster.lookup(Inbox, `inbox ${slot}`).catch(noting("lookup failed"));
      if (ref === undefined) return;
      note("found", { slot, begun });
      [current, to] = [{ run: `${host.node}>${slot}#${++runs}`, ref, sent: 0, bounced: [] }, ""];
    }
    const { run, ref, sent, bounced } = current;
    try {
      const { node, count } = await ref.with({ timeout: Infinity }).ask.count(run);
      const due = sent - bounced.filter((n) => n <= sent).length;
      if (count !== due) note("link broken", { why: `${count} of ${due} of ${run} came` });
      note("counted", { run, to: to = node, count });
    } catch (error) {
      if (!(error instanceof AskError)) throw error;
      if (error.reason === "mailbox-full") return note("buffer full");
      note("cut", { run, to, slot, error: error.message });
      current = undefined;
      if (dead.push(ref) > 3) dead.shift();
    }
  });
  host.repeat(2000, async () => {
    for (const ref of [...dead]) {
      await ref.ask.count("").then(
        () => note("link broken", { why: "a dead Ref answered" }),
        () => {},
      );
    }
  });
}

/** A node that falls silent is given up in time, and so is its name. */
function* auditSilences(history: History) {
  const { failureTimeout } = history;
  for (const { kind, node, from, to } of history.faults) {
    const deadline = from + (kind === "stop" ? 0 : 1.1 * failureTimeout) + SLACK;
    if (node === undefined || (kind === "freeze" && to < deadline)) continue;
    const others = history.during(from - AFTERMATH, deadline).filter((each) => each.node !== node);
    // A node that leaves cannot say so without a server.
    if (kind === "stop" && others.some(({ servers }) => servers)) continue;
    const cuts = new Map(history.notes("cut").map(({ run, at }) => [run, at]));
    const open = history.notes("counted", from - 1000).filter((each) => each.to === node);
    for (const { run, node: asker } of open.filter(({ at }) => at < from)) {
      if (others.some((each) => each.node === asker)) continue;
      if ((cuts.get(run) ?? Infinity) > deadline) {
        yield `${run} outlived the ${kind} of ${node} at ${from}`;
      }
    }
    const slot = parseInt(node);
    const heir = history.notes("exposing", from).find((each) => parseInt(each.node) === slot);
    const vacant = kind === "freeze" ? to : heir?.at ?? Infinity;
    const late = history.notes("found", deadline).find((each) =>
      each.slot === slot && each.begun > deadline && each.at < vacant
    );
    if (late) yield `the name of ${node} was still found: ${JSON.stringify(late)}`;
    const refused = history.notes("name in use", deadline).find((each) =>
      each.node === heir?.node && each.begun > deadline
    );
    if (refused && kind !== "freeze" && !others.some(({ servers }) => servers)) {
      yield `the name of ${node} was not free: ${JSON.stringify(refused)}`;
    }
  }
}

export const links: Workload = {
  async start(host) {
    const { cluster, engine, node, slot } = host;
    cluster.allow(Inbox, ["take", "count"]);
    const inbox = await engine.spawn(Inbox, { args: [node] });
    note("exposing");
    host.repeat(250, async () => {
      const begun = Date.now();
      const registration = await cluster.expose(`inbox ${slot}`, inbox).catch((error) =>
        note(error.message.includes("in use") ? "name in use" : "expose failed", { begun })
      );
      if ((await registration?.closed)?.kind === "lost") note("link broken", { why: "name lost" });
    });
    for (const other of SLOTS) if (other !== slot) converse(host, other);
    host.repeat(500, () => {
      const { bufferedBytes, links, malformed } = cluster.stats();
      if (bufferedBytes > links * 1.25 * BUFFER_LIMIT || malformed > 0) {
        note("link broken", { why: JSON.stringify(cluster.stats()) });
      }
    });
  },

  recovered(history, since, nodes) {
    const pairs = new Set(history.notes("counted", since).map(({ node, to }) => `${node} ${to}`));
    return nodes.every((a) => nodes.every((b) => a === b || pairs.has(`${a} ${b}`)));
  },

  *audit(history) {
    for (const each of history.notes("link broken")) yield JSON.stringify(each);
    yield* unexcused(history, "lookup failed");
    yield* unexcused(history, "expose failed");
    for (const cut of history.notes("cut")) {
      // A Ref that never answered may be that of any life in its slot.
      const lives = history.faults.flatMap(({ node }) => parseInt(node!) === cut.slot ? node! : []);
      const before = cut.to ? cut.at : cut.at - history.failureTimeout;
      const ends = [cut.node, ...cut.to ? [cut.to] : lives];
      if (![cut.at, before].some((at) => history.excuses(at, ...ends))) yield JSON.stringify(cut);
    }
    for (const [run, arrivals] of Map.groupBy(history.notes("run arrived"), ({ run }) => run)) {
      if (arrivals.length > 1) yield `${run} reached ${arrivals.map(({ node }) => node)}`;
    }
    yield* auditSilences(history);
  },

  tally(history) {
    const counts = new Map(history.notes("counted").map(({ run, count }) => [run, count]));
    const tells = counts.values().reduce((sum, count) => sum + count, 0);
    return `${history.notes("counted").length} asks, ${tells} tells, ` +
      `${history.notes("cut").length} Refs cut, ${
        history.notes("buffer full").length
      } full buffers`;
  },
};
