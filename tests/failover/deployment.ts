import { jetstream } from "@nats-io/jetstream";
import { connect } from "@nats-io/transport-node";
import { setTimeout as sleep } from "node:timers/promises";
import { startTrio } from "../cluster/trio.ts";
import { eventually } from "../cluster/nodes.ts";
import { type PostgresServer, startPostgres } from "../support/postgres.ts";
import { startDeno } from "../support/process.ts";
import type { Fault, History } from "./history.ts";
import type { NodePlan } from "./node_process.ts";
import { SLOTS } from "./workload.ts";

type Trio = Awaited<ReturnType<typeof startTrio>>;
type Settings = Pick<NodePlan, "failureTimeout" | "replicas" | "workloads" | "seed">;

/** Three servers, three nodes and perhaps a database, each a process, and the ways in which they can fail. */
export class Deployment {
  /** Nodes that ended unasked, with what they wrote. */
  readonly crashes: string[] = [];
  readonly #nodes: { life: number; process: ReturnType<typeof startDeno>; doomed: boolean }[] = [];

  private constructor(
    readonly trio: Trio,
    readonly database: PostgresServer | undefined,
    readonly history: History,
    readonly settings: Settings,
  ) {}

  static async start(
    history: History,
    settings: Settings,
    program: string | undefined,
    withDatabase: boolean,
  ) {
    const trio = await startTrio("", { program });
    const database = withDatabase ? await startPostgres() : undefined;
    const deployment = new Deployment(trio, database, history, settings);
    for (const slot of SLOTS) deployment.#startNode(slot);
    return deployment;
  }

  get nodes(): string[] {
    return this.#nodes.map(({ life }, slot) => `${slot}.${life}`);
  }

  /** Until disposed of, writes to the directory through a server, and times the longest outage. */
  async watchDirectory(server: number) {
    const client = await connect({ servers: this.trio.urls[server], maxReconnectAttempts: -1 });
    const bucket = jetstream(client, { timeout: 500 });
    let [writtenAt, longest] = [Date.now(), 0];
    const probing = (async () => {
      for (; !client.isClosed(); await sleep(200)) {
        const written = await bucket.publish("$KV.troupe_default.probe").catch(() => undefined);
        longest = Math.max(longest, Date.now() - writtenAt);
        if (written) writtenAt = Date.now();
      }
    })();
    return {
      longest: () => longest,
      [Symbol.asyncDispose]: () => client.close().then(() => probing),
    };
  }

  /** Gives the way to undo it. */
  async strikeServers(kind: Fault["kind"], indexes: number[]) {
    const fault = this.#record({ kind, servers: indexes });
    const servers = indexes.map((index) => this.trio.servers[index]);
    await Promise.all(servers.map(async (server) => {
      if (kind === "freeze") return server.signal("SIGSTOP");
      if (kind === "stop") {
        server.signal("SIGINT");
        await eventually(() =>
          server.log().entries.some((line) => line.includes("Server Exiting"))
        );
      }
      await server.kill();
    }));
    return async () => {
      await Promise.all(
        servers.map((server) => kind === "freeze" ? server.signal("SIGCONT") : server.revive()),
      );
      fault.to = Date.now();
    };
  }

  /** Gives the way to undo it. */
  async strikeDatabase(kind: Fault["kind"]) {
    const fault = this.#record({ kind, database: true });
    const database = this.database!;
    await database[kind]();
    return async () => {
      await (kind === "freeze" ? database.thaw() : database.revive());
      fault.to = Date.now();
    };
  }

  /** How many alarms and messages in the database were due before a time, or have been set aside. */
  async overdue(before: number): Promise<number> {
    const [count] = await this.database?.sql(
      `SELECT (SELECT count(*) FROM troupe.messages WHERE due < ${before} OR due IS NULL) +
        (SELECT count(*) FROM troupe.entities WHERE alarm < ${before})`,
    ) ?? [0];
    return Number(count);
  }

  async stopNodes() {
    await Promise.all(this.#nodes.map((node) => {
      node.doomed = true;
      node.process.child.kill("SIGTERM");
      return node.process.ended;
    }));
  }

  /** Gives the way to undo it. */
  async strikeNode(kind: Fault["kind"], slot: number) {
    const fault = this.#record({ kind, node: this.nodes[slot] });
    const node = this.#nodes[slot];
    node.doomed = kind !== "freeze";
    node.process.child.kill(
      ({ kill: "SIGKILL", freeze: "SIGSTOP", stop: "SIGTERM" } as const)[kind],
    );
    if (node.doomed) await node.process.ended;
    return async () => {
      if (node.doomed) {
        await node.process.child.stdin.close();
        this.#startNode(slot);
      } else node.process.child.kill("SIGCONT");
      fault.to = Date.now();
    };
  }

  async [Symbol.asyncDispose]() {
    for (const node of this.#nodes) {
      node.doomed = true;
      await node.process[Symbol.asyncDispose]();
      await node.process.child.stdin.close().catch(() => {});
    }
    await this.trio[Symbol.asyncDispose]();
    await this.database?.[Symbol.asyncDispose]();
  }

  #record(what: Omit<Fault, "from" | "to">): Fault {
    const fault = { ...what, from: Date.now(), to: Infinity };
    this.history.faults.push(fault);
    return fault;
  }

  #startNode(slot: number) {
    const life = (this.#nodes[slot]?.life ?? 0) + 1;
    const plan: NodePlan = {
      ...this.settings,
      servers: this.trio.urls,
      database: this.database?.url,
      slot,
      life,
    };
    const args = ["run", "-RE", "--allow-net=127.0.0.1", "tests/failover/node_process.ts"];
    const process = startDeno([...args, JSON.stringify(plan)], { stdin: "piped" });
    const node = this.#nodes[slot] = { life, process, doomed: false };
    const name = `${slot}.${life}`;
    process.stdout.add = (line) => this.history.add({ ...JSON.parse(line), node: name });
    process.ended.then(() => {
      if (!node.doomed) this.crashes.push(`${name} ended: ${process.stderr.entries.join("\n")}`);
    });
  }
}
