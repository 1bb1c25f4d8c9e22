import { Doorbell } from "../../channel/doorbell.ts";
import { SymbolTable } from "../../codec/symbols.ts";
import { keyOfThread } from "../../records/address.ts";
import * as counters from "../../records/counters.ts";
import { Labels } from "../../records/labels.ts";
import type { EngineSettings } from "../../records/memory.ts";
import { labelled, threadItself } from "../names.ts";
import type {
  Busy,
  Handler,
  Incident,
  Stall,
  ThreadView,
  View,
  ViewRequest,
  Who,
} from "../view.ts";
import { AllProbes } from "./all_probes.ts";
import { chainsOf } from "./chains.ts";
import { Gauge } from "./gauge.ts";
import { Journal } from "./journal.ts";
import { ProbeLink } from "./probe_link.ts";
import { now, Sampler } from "./sampler.ts";
import { collectTree } from "./tree.ts";

/** How many of the busiest, and of the longest mailboxes, are listed. */
const MOST_LISTED = 8;
/** A smaller share of a core is a stray sample or two. */
const LEAST_SHARE = 0.005;
/** Stalls count from the engine's `stallThreshold`, kept within these milliseconds. */
const SHORTEST_STALL = 100;
const LONGEST_UNNOTICED = 1000;
/** With no page open the tree is still read this often, to have it when a core gets stuck. */
const REFRESH_INTERVAL = 5000;
const FIRST_VIEW: ViewRequest = { since: 0, search: "", order: "spawned", shown: {} };

/** What an engine shares with its inspector. The lists have an entry for each thread. */
export interface EngineAccess {
  readonly settings: EngineSettings;
  readonly counters: SharedArrayBuffer;
  readonly doorbells: SharedArrayBuffer;
  readonly labels: SharedArrayBuffer;
  readonly symbols: SharedArrayBuffer[];
  readonly pulses: Float64Array[];
  readonly ports: MessagePort[];
}

/** Puts together what the sampler sees and what the probes say. */
export class Observer {
  readonly #settings: EngineSettings;
  readonly #rows: Float64Array[];
  readonly #symbols: SymbolTable[];
  readonly #labels: Labels;
  readonly #gauges: Gauge[];
  readonly #links: ProbeLink[];
  readonly #probes: AllProbes;
  readonly #sampler: Sampler;
  readonly #journal = new Journal();
  readonly #stalls: (Stall | undefined)[] = [];
  #refreshAt = now() + REFRESH_INTERVAL / 10;

  constructor(engine: EngineAccess) {
    const threads = engine.settings.cores + 1;
    this.#settings = engine.settings;
    this.#rows = counters.counterRows(engine.counters, threads);
    this.#symbols = engine.symbols.map((memory) => new SymbolTable(memory));
    this.#labels = new Labels(engine.labels, threads, (thread) => this.#symbols[thread]);
    this.#gauges = this.#rows.map((row, thread) =>
      new Gauge({
        row,
        doorbell: new Doorbell(engine.doorbells, thread),
        pulse: engine.pulses[thread],
        isMain: thread === threads - 1,
      }, now())
    );
    this.#links = engine.ports.map((port, thread) =>
      new ProbeLink(
        port,
        () => this.#stalls[thread] !== undefined,
        (each) => this.#journal.add(each),
      )
    );
    this.#probes = new AllProbes(this.#links);
    this.#sampler = new Sampler(this.#gauges, (time) => this.#onSample(time));
  }

  async view(request: ViewRequest): Promise<View> {
    const { cores, engineId } = this.#settings;
    this.#sampler.noteWatched();
    const [tree, [mailboxes], actors, waits] = await Promise.all([
      collectTree(this.#probes, keyOfThread(cores), request),
      this.#probes.select([{ withMail: true, order: "mailbox", limit: MOST_LISTED }]),
      this.#busiestActors(),
      this.#probes.waits(),
    ]);
    return {
      engineId,
      now: now(),
      stopping: this.#rows[cores][counters.STOP_DEADLINE] !== 0,
      threads: this.#rows.map((_, thread) => this.#describe(thread)),
      points: this.#sampler.points.filter(({ time }) => time > request.since),
      tree,
      methods: this.#busiestMethods(),
      actors,
      mailboxes: mailboxes.actors.filter(({ mailbox }) => mailbox > 0),
      waits: chainsOf(waits),
      incidents: [
        ...this.#stalls.flatMap((stall, thread) =>
          stall ? incidentOf(thread, stall, now(), "has blocked") : []
        ),
        ...this.#journal.list(),
      ],
    };
  }

  close(): void {
    this.#sampler.close();
    for (const link of this.#links) link.close();
  }

  #onSample(time: number): void {
    this.#gauges.forEach((_, thread) => this.#checkStall(thread, time));
    if (time < this.#refreshAt || this.#sampler.watched) return;
    this.#refreshAt = time + REFRESH_INTERVAL;
    void collectTree(this.#probes, keyOfThread(this.#settings.cores), FIRST_VIEW);
  }

  #checkStall(thread: number, time: number): void {
    const { blockedFor, running, working } = this.#gauges[thread];
    const { stallThreshold } = this.#settings;
    const stall = this.#stalls[thread];
    if (blockedFor >= Math.min(Math.max(stallThreshold, SHORTEST_STALL), LONGEST_UNNOTICED)) {
      const handler = running.mark === 0 ? undefined : this.#handler(thread, running.mark);
      const actor = running.actor === 0 ? undefined : labelled(this.#labels, running.actor);
      this.#stalls[thread] = {
        since: stall?.since ?? time - blockedFor,
        outside: !working,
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
    return {
      actors: row[counters.ACTORS],
      handled: row[counters.HANDLED],
      waiting: row[counters.QUEUED] + counters.inTransitTo(this.#rows, thread),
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

  /** A method's shares of several cores are added up. */
  #busiestMethods(): Busy<Handler>[] {
    const methods = new Map<string, Busy<Handler>>();
    for (const [key, share] of this.#sampler.methods.shares()) {
      const [thread, mark] = key.split(" ").map(Number);
      const handler = this.#handler(thread, mark);
      const name = JSON.stringify(handler);
      methods.set(name, { ...handler, share: share + (methods.get(name)?.share ?? 0) });
    }
    return [...methods.values()].filter(({ share }) => share >= LEAST_SHARE)
      .sort((a, b) => b.share - a.share).slice(0, MOST_LISTED);
  }

  async #busiestActors(): Promise<Busy<Who>[]> {
    const busiest = this.#sampler.actors.shares().slice(0, MOST_LISTED)
      .filter(([, share]) => share >= LEAST_SHARE);
    const states = await this.#probes.describe(busiest.map(([key]) => key));
    return busiest.map(([key, share]) => {
      const { id, thread, className, name } = states.find((state) => state.key === key) ??
        labelled(this.#labels, key);
      return { id, thread, className, name, share };
    });
  }
}

function incidentOf(thread: number, stall: Stall, time: number, verb: string): Incident {
  const handler = stall.outside ? undefined : stall.handler;
  const seconds = ((time - stall.since) / 1000).toFixed(1);
  return {
    kind: "stall",
    who: handler && stall.actor || { ...threadItself(thread), className: handler?.className ?? "" },
    text: `${handler?.method ?? "code that no message called"} ${verb} the thread for ${seconds} s`,
    time,
    count: 1,
  };
}
