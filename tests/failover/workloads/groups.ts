// Every node has a member in one group, and keeps asking the group through one `Ref`.

import { Actor, type AskError, type Ref } from "@troupe/actors";
import { note, noting, unexcused, type Workload } from "../workload.ts";

export class Member extends Actor {
  static module = import.meta.url;

  constructor(private readonly node: string) {
    super();
  }

  home() {
    return this.node;
  }
}

export class Mourner extends Actor {
  static module = import.meta.url;
  #ended = Promise.withResolvers<void>();

  /** Resolves when the group has ended. */
  outlive(group: Ref) {
    this.#ended = Promise.withResolvers();
    this.ctx.watch(group);
    return this.ctx.later(this.#ended.promise);
  }

  protected override onTerminated() {
    this.#ended.resolve();
  }
}

export const groups: Workload = {
  async start(host) {
    const { cluster, engine, node } = host;
    cluster.allow(Member, ["home"]);
    const [member, mourner] = [
      await engine.spawn(Member, { args: [node] }),
      await engine.spawn(Mourner),
    ];
    host.repeat(250, async () => {
      const joining = cluster.expose("pool", member, { group: true });
      const ending = await (await joining.catch(noting("membership failed")))?.closed;
      if (ending?.kind === "lost") note("membership failed", ending);
    });
    let group: Ref<Member> | undefined;
    host.repeat(250, async () => {
      group = await cluster.lookup(Member, "pool").catch(noting("group not found"));
      if (group === undefined) return;
      await mourner.with({ timeout: Infinity }).ask.outlive(group);
      group = undefined;
      note("group ended");
    });
    host.repeat(100, () =>
      void group?.with({ timeout: Infinity }).ask.home().then(
        (home) => note("member answered", { home }),
        (error: AskError) => note("member failed", { reason: error.reason, error: error.message }),
      ));
  },

  recovered(history, since, nodes) {
    const answers = history.notes("member answered", since);
    const pairs = new Set(answers.map(({ node, home }) => `${node} ${home}`));
    return nodes.every((a) => nodes.every((b) => pairs.has(`${a} ${b}`)));
  },

  *audit(history) {
    for (const kind of ["membership failed", "group not found", "group ended"]) {
      yield* unexcused(history, kind);
    }
    const nodes = history.notes("started").map(({ node }) => node);
    for (const failure of history.notes("member failed")) {
      // A dead member's entry can bring it back for a second wait.
      const times = [failure.at, failure.at - history.failureTimeout];
      if (failure.reason === "mailbox-full") continue;
      if (!times.some((at) => history.excuses(at, ...nodes))) yield JSON.stringify(failure);
    }
  },

  tally: (history) =>
    `${history.notes("member answered").length} answers, ` +
    `${history.notes("member failed").length} failures`,
};
