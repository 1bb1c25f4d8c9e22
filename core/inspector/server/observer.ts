import { Doorbell } from "../../channel/doorbell.ts";
import { SymbolTable } from "../../codec/symbols.ts";
import { type ActorKey, keyOfThread, threadOf } from "../../records/address.ts";
import * as counters from "../../records/counters.ts";
import { Labels } from "../../records/labels.ts";
import type { EngineSettings } from "../../records/memory.ts";
import { keyOfId, labelled, threadItself } from "../names.ts";
import { keysIn, type ProbeMemory } from "../pulse.ts";
import type { Report } from "../queries.ts";
import type {
  Busy,
  Ending,
  Entry,
  Handler,
  Incident,
  Stall,
  ThreadView,
  View,
  ViewRequest,
  Wait,
  Who,
} from "../view.ts";
import { AllProbes } from "./all_probes.ts";
import { chainsOf, followForwards } from "./chains.ts";
import { EntityWatch } from "./entity_watch.ts";
import { Gauge } from "./gauge.ts";
import { Journal } from "./journal.ts";
import { ProbeClient } from "./probe_client.ts";
import { now, Sampler } from "./sampler.ts";
import { collectTree } from "./tree.ts";

/** How many of the busiest, and of the longest mailboxes, are listed. */
const MOST_LISTED = 8;
/** A smaller share of a core is a stray sample or two. */
const LEAST_SHARE = 0.01;
/** Stalls count from the engine's `stallThreshold`, kept within these milliseconds. */
const SHORTEST_STALL = 100;
const LONGEST_UNNOTICED = 1000;
/**
 * With no page open, the probes are still asked this often: to have the tree when a core gets
 * stuck, and to know how long a handler has hung when a page is opened.
 */
const REFRESH_INTERVAL = 5000;
const FIRST_VIEW: ViewRequest = {
  since: 0,
  search: "",
  order: "spawned",
  shown: {},
  entitiesSince: 0,
  choices: {},
};

/** What an engine shares with its inspector. The lists have an entry for each thread. */
export interface EngineAccess {
  readonly settings: EngineSettings;
  readonly counters: SharedArrayBuffer;
  readonly doorbells: SharedArrayBuffer;
  readonly labels: SharedArrayBuffer;
  readonly symbols: SharedArrayBuffer[];
  readonly probeMemory: ProbeMemory;
  readonly ports: MessagePort[];
}

type MethodShare = Busy<Handler> & { readonly thread: number };

/** Puts together what the sampler sees and what the probes say. */
export class Observer {
  /** Whether the engine has begun to stop. Shared memory says so only after `beforeStop`. */
  stopping = false;
  readonly #settings: EngineSettings;
  readonly #rows: Float64Array[];
  readonly #symbols: SymbolTable[];
  readonly #labels: Labels;
  readonly #keys: ReturnType<typeof keysIn>;
  readonly #gauges: Gauge[];
  readonly #clients: ProbeClient[];
  readonly #probes: AllProbes;
  readonly #sampler: Sampler;
  readonly #journal = new Journal();
  readonly #entities = new EntityWatch((choices) => this.#clients.at(-1)!.names(choices));
  readonly #stalls: (Stall | undefined)[] = [];
  #refreshAt = now() + REFRESH_INTERVAL / 10;

  constructor(engine: EngineAccess) {
    const threads = engine.settings.cores + 1;
    this.#settings = engine.settings;
    this.#rows = counters.counterRows(engine.counters, threads);
    this.#symbols = engine.symbols.map((memory) => new SymbolTable(memory));
    this.#labels = new Labels(engine.labels, threads, (thread) => this.#symbols[thread]);
    this.#keys = keysIn(engine.probeMemory);
    this.#gauges = this.#rows.map((row, thread) =>
      new Gauge({
        row,
        doorbell: new Doorbell(engine.doorbells, thread),
        pulse: engine.probeMemory.pulses[thread],
        isMain: thread === threads - 1,
        waiting: () => row[counters.QUEUED] + counters.inTransitTo(this.#rows, thread),
      }, now())
    );
    this.#clients = engine.ports.map((port, thread) =>
      new ProbeClient(
        port,
        () => this.#stalls[thread] !== undefined,
        (report) => this.#record(report),
      )
    );
    this.#probes = new AllProbes(this.#clients);
    this.#sampler = new Sampler(this.#gauges, (time) => this.#onSample(time));
  }

  async view(request: ViewRequest): Promise<View> {
    const { cores, engineId } = this.#settings;
    this.#refreshAt = now() + REFRESH_INTERVAL;
    const methods = this.#methodShares();
    const [tree, [mailboxes], actors, held, waits] = await Promise.all([
      collectTree(this.#probes, keyOfThread(cores), request),
      this.#probes.select([{ nonZero: true, order: "mailbox", limit: MOST_LISTED }]),
      this.#busiestActors(),
      this.#probes.holds(),
      this.#probes.waits(),
      this.#entities.refresh(request.choices),
    ]);
    const chains = await this.#named(chainsOf(followForwards(waits, held)));
    return {
      engineId,
      now: now(),
      stopping: this.stopping || this.#rows[cores][counters.STOP_DEADLINE] !== 0,
      threads: this.#rows.map((_, thread) => ({
        ...this.#describe(thread),
        busiest: methods.find((each) => each.thread === thread),
      })),
      points: this.#sampler.points.filter(({ time }) => time > request.since),
      names: this.#entities.names,
      entityPoints: this.#entities.points.filter(({ time }) => time > request.entitiesSince),
      search: request.search,
      order: request.order,
      tree,
      methods: busiestOf(methods),
      actors,
      mailboxes: mailboxes.actors.filter(({ mailbox }) => mailbox > 0),
      holds: held.map(({ hold }) => hold),
      waits: chains,
      incidents: this.#incidents(),
      crash: this.#journal.crash,
    };
  }

  /** Asks nothing of the engine's threads, which may be gone. */
  ending(engineStopped: boolean): Ending {
    return { engineStopped, now: now(), incidents: this.#incidents(), crash: this.#journal.crash };
  }

  close(): void {
    this.#sampler.close();
    for (const client of this.#clients) client.close();
  }

  #record(report: Report): void {
    if ("crash" in report) this.#journal.crash ??= report.crash;
    else for (const incident of report.incidents) this.#journal.add(incident);
  }

  #incidents(): Entry[] {
    const stalls = this.#stalls.flatMap((stall, thread) =>
      stall ? { ...incidentOf(thread, stall, now(), "has blocked"), id: `stall ${thread}` } : []
    );
    return [...stalls, ...this.#journal.list()];
  }

  #onSample(time: number): void {
    this.#gauges.forEach((_, thread) => this.#checkStall(thread, time));
    if (time < this.#refreshAt) return;
    this.#refreshAt = time + REFRESH_INTERVAL;
    void collectTree(this.#probes, keyOfThread(this.#settings.cores), FIRST_VIEW);
    void this.#probes.holds();
    void this.#entities.refresh();
  }

  #checkStall(thread: number, time: number): void {
    const { blockedFor, suspect } = this.#gauges[thread];
    const { stallThreshold } = this.#settings;
    const stall = this.#stalls[thread];
    if (blockedFor >= Math.min(Math.max(stallThreshold, SHORTEST_STALL), LONGEST_UNNOTICED)) {
      const handler = suspect.mark === 0 ? undefined : this.#handler(thread, suspect.mark);
      const actor = suspect.actor === 0 ? undefined : this.#whoIs(suspect.actor);
      this.#stalls[thread] = {
        since: stall?.since ?? time - blockedFor,
        evidence: suspect.evidence,
        handler,
        actor: actor && handler && { ...actor, className: handler.className },
      };
    } else if (stall !== undefined) {
      this.#stalls[thread] = undefined;
      this.#journal.add(incidentOf(thread, stall, time, "blocked"));
    }
  }

  #describe(thread: number): ThreadView {
    const row = this.#rows[thread];
    const unread = counters.inTransitTo(this.#rows, thread);
    return {
      actors: row[counters.ACTORS],
      handled: row[counters.HANDLED],
      waiting: row[counters.QUEUED] + unread,
      unread,
      restarts: row[counters.RESTARTS],
      deadLetters: row[counters.DEAD_LETTERS],
      connections: row[counters.CONNECTIONS],
      stall: this.#stalls[thread],
    };
  }

  #handler(thread: number, mark: number): Handler {
    const [className, method] = counters.handlerNamed(mark, this.#symbols[thread]);
    return { className, method };
  }

  /** Shared memory has no room for every name, so what its thread has said of it comes first. */
  #whoIs(actor: ActorKey): Who {
    const [seen] = this.#clients[threadOf(actor)].lastSeen.describe([actor]);
    const { id, thread, className, name } = seen ?? labelled(this.#labels, actor);
    return { id, thread, className, name: name ?? this.#keys.nameOf(actor) };
  }

  async #named(chains: Wait[][]): Promise<Wait[][]> {
    const ids = chains.flat().map(({ target }) => target.id).filter((id) => id !== "");
    await this.#probes.describe(ids.map(keyOfId));
    const named = (who: Who): Who => who.id === "" ? who : this.#whoIs(keyOfId(who.id));
    return chains.map((chain) => chain.map((wait) => ({ ...wait, target: named(wait.target) })));
  }

  /** The largest first. */
  #methodShares(): MethodShare[] {
    return this.#sampler.methods.shares().map(([key, share]) => {
      const [thread, mark] = key.split(" ").map(Number);
      return { ...this.#handler(thread, mark), thread, share };
    });
  }

  async #busiestActors(): Promise<Busy<Who>[]> {
    const busiest = this.#sampler.actors.shares().slice(0, MOST_LISTED)
      .filter(([, share]) => share >= LEAST_SHARE);
    await this.#probes.describe(busiest.map(([key]) => key));
    return busiest.map(([key, share]) => ({ ...this.#whoIs(key), share }));
  }
}

/** A method's shares of several cores are added up. */
function busiestOf(shares: readonly MethodShare[]): Busy<Handler>[] {
  const methods = Map.groupBy(
    shares,
    ({ className, method }) => JSON.stringify([className, method]),
  );
  return [...methods.values()].map((parts) => ({
    className: parts[0].className,
    method: parts[0].method,
    share: parts.reduce((sum, { share }) => sum + share, 0),
  })).filter(({ share }) => share >= LEAST_SHARE)
    .sort((a, b) => b.share - a.share).slice(0, MOST_LISTED);
}

function incidentOf(thread: number, stall: Stall, time: number, verb: string): Incident {
  const handler = stall.evidence === "last" ? undefined : stall.handler;
  const culprit = handler === undefined
    ? "code that could not be named"
    : `${stall.evidence === "awaiting" ? "probably " : ""}${handler.method}`;
  return {
    kind: "stall",
    who: handler && stall.actor || threadItself(thread),
    text: `${culprit} ${verb} the thread for ${((time - stall.since) / 1000).toFixed(1)} s`,
    time,
    count: 1,
  };
}
