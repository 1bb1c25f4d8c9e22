import type { Owner } from "../../io/owned.ts";
import { ActorContext } from "../actors/actor_context.ts";
import { adviceFor } from "../actors/moving/advice.ts";
import { AskSignals } from "../actors/ask_signals.ts";
import type { Catalog } from "../actors/classes/catalog.ts";
import type { Cell } from "../actors/cell.ts";
import { CellOwner } from "../actors/cell_owner.ts";
import { CellTable } from "../actors/cell_table.ts";
import { Copier } from "../actors/moving/copier.ts";
import { describeChild } from "../actors/family.ts";
import { Handles } from "../actors/moving/handles.ts";
import type { Interceptor } from "../actors/interceptor.ts";
import { Reporter } from "../actors/reporter.ts";
import { RunQueue } from "../actors/run_queue.ts";
import { closedScope, type Scope } from "../actors/scope.ts";
import { Starter } from "../actors/starter.ts";
import { StopDeadlines } from "../actors/stop_deadlines.ts";
import { Stopper } from "../actors/stopper.ts";
import { Streams } from "../actors/streams.ts";
import { Supervisor } from "../actors/supervisor.ts";
import { TimeLimits } from "../actors/time_limit.ts";
import { Timers } from "../actors/timers.ts";
import { turnOf, Turns } from "../actors/turns.ts";
import { Watches } from "../actors/watches.ts";
import { Doorbell } from "../channel/doorbell.ts";
import { ChannelReader } from "../channel/reader.ts";
import type { SideChannels } from "../channel/side_channel.ts";
import { Encoder } from "../codec/encoder.ts";
import { LentStrings } from "../codec/lent_strings.ts";
import { GroupWaits } from "../deadlock/group_waits.ts";
import { blockedBy, WaitGraph } from "../deadlock/wait_graph.ts";
import { AbandonedAsks } from "../records/abandoned.ts";
import { type Asker, keyOfThread, LAST_GENERATION, SLOT_MASK } from "../records/address.ts";
import { counterRows } from "../records/counters.ts";
import { Labels } from "../records/labels.ts";
import {
  type EngineSettings,
  firstCountOf,
  type SharedMemory,
  startOf,
} from "../records/memory.ts";
import type { Method } from "../records/method.ts";
import type { MainServices, Notices, Peers, Queries, ThreadServices } from "../records/services.ts";
import { Answer } from "../send/answer.ts";
import { Caller } from "../send/caller.ts";
import { Outbox } from "../send/outbox.ts";
import { PendingTable } from "../send/pending_table.ts";
import { Replies } from "../send/replies.ts";
import { Requests } from "../send/requests.ts";
import { CallStubs } from "../send/stubs.ts";
import { currentMark } from "../util/async_context.ts";
import { Clock } from "../util/clock.ts";
import { Dispatcher } from "./dispatcher.ts";
import { Drain } from "./drain.ts";
import { extensions } from "./extensions.ts";
import { Health } from "./health.ts";
import type { Driver, Platform } from "./platform.ts";
import { Scheduler } from "./scheduler.ts";

/** What a thread is made from. */
export interface ThreadOptions {
  readonly settings: EngineSettings;
  readonly memory: SharedMemory;
  /** By the other thread's index. */
  readonly sides: readonly SideChannels[];
  readonly platform: Platform;
  readonly catalog: Catalog;
  /** Given for the main thread alone. */
  readonly mainServices?: MainServices;
}

/**
 * One thread of an engine, core or main: its parts, and how they are joined. Each part names the
 * others that it needs in an interface, which this class satisfies. A part that needs a later one
 * gets a function instead.
 */
export class Thread {
  readonly self: number;
  readonly settings: EngineSettings;
  readonly memory: SharedMemory;
  readonly platform: Platform;
  readonly catalog: Catalog;
  readonly counters: Float64Array[];
  readonly row: Float64Array;
  /** Those of the other threads, by index. */
  readonly doorbells: (Doorbell | undefined)[];
  readonly peers: Peers;
  readonly clock: Clock;
  readonly deadlines: StopDeadlines;
  readonly handles: Handles;
  readonly outbox: Outbox;
  readonly replies: Replies;
  readonly turns: Turns;
  readonly abandoned: AbandonedAsks;
  readonly askSignals: AskSignals;
  readonly requests: Requests;
  readonly caller: Caller;
  readonly cells: CellTable;
  readonly reporter: Reporter;
  readonly runQueue: RunQueue;
  readonly timers: Timers;
  readonly timeLimits: TimeLimits = new TimeLimits(() => this.#recover());
  readonly watches: Watches;
  readonly stopper: Stopper;
  readonly starter: Starter;
  readonly groupWaits: GroupWaits = new GroupWaits();
  readonly supervisor: Supervisor;
  readonly dispatchers: Dispatcher[];
  /** Whoever sets it also calls `sendMetadata`. */
  interceptor: Interceptor | undefined = undefined;
  readonly #encoder: Encoder;
  readonly #streams: Streams;
  readonly #waitGraph: WaitGraph;
  readonly #scheduler: Scheduler;
  readonly #driver: Driver;
  readonly #services: ThreadServices & Partial<MainServices>;
  readonly #lost = new Set<number>();
  #copier: Copier | undefined = undefined;

  constructor({ settings, memory, sides, platform, catalog, mainServices }: ThreadOptions) {
    const { askTimeout, engineId, cores, spillLimit } = settings;
    const self = this.self = memory.thread;
    const counters = this.counters = counterRows(memory.counters, cores + 1);
    const row = this.row = counters[self];
    const doorbells = this.doorbells = sides.map((_, thread) =>
      thread === self ? undefined : new Doorbell(memory.doorbells, thread)
    );
    this.settings = settings;
    this.memory = memory;
    this.platform = platform;
    this.catalog = catalog;
    const peers = this.peers = this.#createPeers(cores);
    const clock = this.clock = new Clock(platform.now, this.wake);
    this.deadlines = new StopDeadlines(clock, counters[cores]);

    this.handles = new Handles(
      engineId,
      peers,
      this.ownerOf,
      () => this.#acting(),
      (cell) => this.turns.isRunning(cell) ? this.turns.askerOf(cell) : undefined,
    );
    const encoder = this.#encoder = new Encoder(this.handles, !platform.repeatable);
    const channels = sides.map(({ to }, thread) => ({
      ring: memory.to[thread],
      side: to,
      doorbell: doorbells[thread],
      lent: thread === self ? new LentStrings() : undefined,
    }));
    const { wake } = this;
    const outbox = this.outbox = new Outbox({
      self,
      channels,
      encoder,
      spillLimit,
      row,
      wake,
      now: platform.now,
      adviceFor,
    });
    const replies = this.replies = new Replies(
      outbox,
      peers,
      this.sendable,
      (asker, ticket) => this.handles.askFailed(asker, ticket),
    );
    const abandoned = this.abandoned = new AbandonedAsks(memory.abandoned, cores + 1);
    const labels = new Labels(
      memory.labels,
      cores + 1,
      (thread) => this.dispatchers[thread].reader.symbols,
    );
    const requests = this.requests = new Requests({
      ...{ clock, peers, abandoned, askTimeout },
      table: new PendingTable(firstCountOf(self, settings)),
      onSlowWait: (holder) => this.#waitGraph.notice(holder as Cell),
      repeatable: platform.repeatable === true,
      hasUnread: () => this.#scheduler.poll(1),
    });
    const { context } = platform;
    const isKilled = (cell: Cell): boolean => platform.crashes?.killed.has(cell.key) === true;
    const turns = this.turns = new Turns({
      self: keyOfThread(self),
      row,
      replies,
      requests,
      context,
      limit: (cell, { name }, callback) => this.timeLimits.limit(cell.type!, name, callback),
    }, {
      released: (cell) => this.runQueue.release(cell),
      failed: (cell, { name }, error) => {
        if (!isKilled(cell)) this.supervisor.fail(cell, name, error);
      },
      failedLate: (cell, { name }, error) => {
        const activator = cell.extras?.activator;
        if (isKilled(cell) || (activator !== undefined && error === activator.reported)) return;
        this.reporter.log("error", cell, `${name} failed`, error);
      },
      streaming: (cell, turn, items) => this.#streams.produce(cell, turn, items),
      ringMayGoOn: () => this.#scheduler.resume(),
    });
    this.#streams = new Streams(this);
    this.askSignals = new AskSignals(this);
    this.#waitGraph = new WaitGraph(peers, clock, requests, row);
    this.caller = new Caller({ engineId, cores, counters, outbox, requests, labels, clock, peers });

    this.cells = new CellTable(self, this.caller, row, startOf(LAST_GENERATION, settings));
    this.reporter = new Reporter({
      ...settings,
      peers,
      clock,
      row,
      outbox,
      labels,
      cells: this.cells,
      metadata: () => this.interceptor?.outgoing()?.value,
    });
    const runQueue = this.runQueue = new RunQueue(this);
    const onHolderWoke = (cell: Cell): void => this.#waitGraph.woke(cell);
    const timers = this.timers = new Timers({ clock, turns, runQueue, onHolderWoke });
    this.watches = new Watches(this);
    this.stopper = new Stopper(this);
    this.starter = new Starter(this);
    this.supervisor = new Supervisor(this);

    this.dispatchers = sides.map(({ from }, thread) => {
      const wiring = { ...channels[thread], ring: memory.from[thread], side: from };
      const loopback = thread === self ? outbox.loopback : undefined;
      return new Dispatcher(this, new ChannelReader(wiring, this.handles), loopback);
    });
    this.#scheduler = new Scheduler({
      ...{ self, row, clock, outbox, runQueue, timers, dispatchers: this.dispatchers },
      spawns: requests.spawns,
      mainRow: counters[cores],
      cpuTime: platform.cpuTime,
      doorbell: new Doorbell(memory.doorbells, self),
    });
    this.#services = { ...this.#createServices(settings), ...mainServices };
    this.#driver = platform.drive(this.#scheduler);
    this.wake();
  }

  readonly wake = (): void => this.#driver.wake();

  readonly random = (): number => this.platform.random();

  readonly contextFor = (cell: Cell): object => new ActorContext(this, cell);

  readonly ownerOf = (cell: Cell, scope?: Scope): Owner => {
    scope ??= cell.phase === "gone" ? closedScope() : cell.ensureScope();
    return scope.owner ??= new CellOwner(this, cell, scope);
  };

  readonly copy = <T>(value: T, holder: Cell): T => this.#ensureCopier().copy(value, holder);

  readonly copyArguments = (args: unknown[], holder: Cell, mayMove: boolean): unknown[] =>
    this.#ensureCopier().copyArguments(args, holder, mayMove);

  readonly whyCutOff = (): "stopped" | "unreachable" =>
    this.outbox.turnsMailBack ? "stopped" : "unreachable";

  readonly serve = (service: Method, args: unknown[], { sender, ticket }: Asker): void => {
    const services = this.#services as unknown as Record<string, (...args: unknown[]) => unknown>;
    if (ticket === 0) return void services[service.name](...args);
    Promise.try(services[service.name], ...args).then(
      (result) => this.replies.result(sender, ticket, service, result),
      (error) => this.replies.thrown(sender, ticket, error),
    );
  };

  /** Cuts the main thread off from the cores. Refs still work: they find everything stopped. */
  close(): void {
    this.outbox.turnMailBack();
    // What is left in the rings may need these, which come by ports that are about to close.
    for (const { reader } of this.dispatchers) void reader.symbols;
    for (const thread of this.peers.all) if (thread !== this.self) this.outbox.cutOff(thread);
    for (const pending of this.requests.table.all()) {
      this.requests.refuse(pending, "stopped", "the engine has stopped");
    }
    const scope = this.cells.root.ensureScope();
    scope.close();
    void scope.closeResources();
    this.handles.relays.closeAll();
    this.handles.streams.releaseAll();
    this.clock.close();
    this.#driver.stop();
  }

  readonly sendable = (value: unknown): unknown =>
    this.#ensureCopier().sendable(value, this.cells.root);

  /** The actor whose code runs. After an `await`, only one that has an activator is known. */
  #acting(): Cell | undefined {
    const { running } = this.turns;
    if (running !== 0) return this.cells.slots[running & SLOT_MASK];
    const cell = turnOf(currentMark())?.cell as Cell | undefined;
    return cell?.extras?.activator && cell;
  }

  /** Does the work of the `catch` and `finally` blocks that a handler's interruption has skipped. */
  #recover(): void {
    this.outbox.recover();
    Answer.recover();
    this.#copier = undefined;
  }

  #ensureCopier(): Copier {
    return this.#copier ??= new Copier(this.#encoder, this.handles);
  }

  #createPeers(cores: number): Peers {
    const all = Array.from({ length: cores + 1 }, (_, thread) => thread);
    const notices = all.map((thread) =>
      new CallStubs((service, args) => {
        try {
          this.caller.notify(this.cells.root, thread, service, args);
        } catch (error) {
          if (this.#encoder.busy) throw error;
          // Notices carry users' errors and log details, which need not be sendable.
          this.caller.notify(this.cells.root, thread, service, args.map(this.sendable));
        }
      }) as Notices
    );
    const queries = all.map((thread) =>
      new CallStubs((service, args) => this.caller.query(this.cells.root, thread, service, args))
    );
    return {
      self: this.self,
      main: cores,
      all,
      cores: all.slice(0, cores),
      notify: (thread) => notices[thread],
      query: (thread) => queries[thread] as Queries,
      isLost: (thread) => this.#lost.has(thread),
    };
  }

  #createServices({ stallThreshold }: EngineSettings): ThreadServices {
    const { cells, handles: { relays }, platform, reporter, stopper, supervisor, watches } = this;
    const health = new Health({ core: this.self, stallThreshold, platform, cells, reporter });
    const drain = new Drain(this);
    return {
      ping() {},
      checkUp: () => {
        health.checkUp();
        this.outbox.trim();
      },
      vitals: () => health.vitals(),
      threadLost: (thread) => this.#lose(thread),
      extend: async (module, options, name = module) =>
        (extensions.get(name) ?? (await import(module)).extend)(this, options),
      survey: async (modules, id) => await this.catalog.survey?.(modules, id),
      lineageOf: (actor) => cells.find(actor)?.type?.lineage,
      watch: (target, watcher) => watches.addWatcher(target, watcher),
      unwatch: (target, watcher) => watches.removeWatcher(target, watcher),
      terminated: (target, watcher, reason) => watches.terminated(target, watcher, reason),
      childrenWithCleanUp: (parent) => stopper.withCleanUp(parent).map(describeChild),
      hasWorkingChildren: (parent, patience) =>
        cells.childrenOf(parent).some((cell) => cell.isWorking(patience)),
      stopIdleChildren: (parent, reason) => stopper.stopIdleChildren(parent, reason),
      supervisedChildren: (parent) => supervisor.supervisedChildren(parent),
      restartGroup: (parent, failed, delay) => supervisor.restartGroup(parent, failed, delay),
      suspend: (child) => supervisor.suspend(child),
      resume: (child) => supervisor.resume(child),
      escalate: (parent, error) => supervisor.escalate(parent, error),
      watchAsk: (ticket, thread) => this.requests.watch(ticket, thread),
      askAbandoned: (request, why) => this.askSignals.abandoned(request, why),
      creditStream: (request, credit) => this.#streams.credit(request, credit),
      cancelStream: (request) => this.#streams.cancel(request),
      readMoved: (stream) => this.handles.streams.read(stream),
      releaseMoved: (stream, reason) => this.handles.streams.release(stream, reason),
      movedTakenBack: (home, stream) => this.handles.streams.takenBack([home, stream]),
      watchSignal: (request) => this.handles.http.signals.watch(request),
      releaseSignal: (request) => this.handles.http.signals.release(request),
      relayRead: (relay, length) => relays.read(relay, length),
      relayWrite: (relay, bytes) => relays.write(relay, bytes),
      relayCloseWrite: (relay, frame) => relays.closeWrite(relay, frame),
      relayClose: (relay, frame) => relays.close(relay, frame),
      waiters: (complete) => this.#waitGraph.list(complete).concat(this.groupWaits.list(blockedBy)),
      breakDeadlock: (ticket, explanation) => this.#waitGraph.break(ticket, explanation),
      quiesce: () => drain.quiesce(),
      fence: () => drain.fence(),
      finishMail: () => drain.finishMail(),
      activity: () => drain.activity(),
      catchUp: () => this.#scheduler.catchUp(),
    };
  }

  #lose(thread: number): void {
    if (this.#lost.has(thread) || thread === this.self) return;
    this.#lost.add(thread);
    this.outbox.cutOff(thread);
    this.requests.refuseFor(thread, "unreachable", "its core is lost");
    this.watches.threadLost(thread);
    this.#streams.threadLost(thread);
  }
}
