import type { Owner } from "../../io/owned.ts";
import { ActorContext } from "../actors/actor_context.ts";
import type { Catalog } from "../actors/catalog.ts";
import type { Asker, Cell } from "../actors/cell.ts";
import { CellOwner } from "../actors/cell_owner.ts";
import { CellTable } from "../actors/cell_table.ts";
import { describeChild } from "../actors/family.ts";
import { Mailroom } from "../actors/run_queue.ts";
import { Patience } from "../actors/stop_deadlines.ts";
import { Reporter } from "../actors/reporter.ts";
import { closedScope, type Scope } from "../actors/scope.ts";
import { Starter } from "../actors/starter.ts";
import { Stopper } from "../actors/stopper.ts";
import { Supervisor } from "../actors/supervisor.ts";
import { Timers } from "../actors/timers.ts";
import { Turns } from "../actors/turns.ts";
import { Watches } from "../actors/watches.ts";
import { keyOfThread } from "../records/address.ts";
import { boardRows } from "../records/counters.ts";
import { Clock } from "../util/clock.ts";
import type { Method } from "../records/method.ts";
import type { Driver, Platform } from "./platform.ts";
import type { MainServices, Notices, Peers, Queries, ThreadServices } from "../records/services.ts";
import type { Settings, SharedMemory } from "../records/memory.ts";
import { Caller } from "../send/caller.ts";
import { Copier } from "../actors/copier.ts";
import { Handles } from "../actors/handles.ts";
import { Post } from "../send/outbox.ts";
import { Replies } from "../send/replies.ts";
import { Requests } from "../send/requests.ts";
import { Streams } from "../actors/streams.ts";
import { CallStubs } from "../send/stubs.ts";
import { Doorbell } from "../channel/doorbell.ts";
import { Encoder } from "../codec/encoder.ts";
import { Inbox } from "../channel/reader.ts";
import type { SideChannels } from "../channel/side_channel.ts";
import { Dispatcher } from "./dispatcher.ts";
import { Drain } from "./drain.ts";
import { Health } from "./health.ts";
import { Pump } from "./scheduler.ts";
import { blockedBy, Suspects } from "../deadlock/wait_graph.ts";

/** What a thread is made from. */
export interface ThreadOptions {
  readonly settings: Settings;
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
  readonly platform: Platform;
  readonly catalog: Catalog;
  readonly board: Float64Array[];
  readonly row: Float64Array;
  /** Those of the other threads, by index. */
  readonly doorbells: (Doorbell | undefined)[];
  readonly peers: Peers;
  readonly clock: Clock;
  readonly patience: Patience;
  readonly handles: Handles;
  readonly post: Post;
  readonly replies: Replies;
  readonly turns: Turns;
  readonly requests: Requests;
  readonly caller: Caller;
  readonly cells: CellTable;
  readonly reporter: Reporter;
  readonly mailroom: Mailroom;
  readonly timers: Timers;
  readonly watches: Watches;
  readonly stopper: Stopper;
  readonly starter: Starter;
  readonly supervisor: Supervisor;
  readonly dispatchers: Dispatcher[];
  readonly #encoder: Encoder;
  readonly #streams: Streams;
  readonly #suspects: Suspects;
  readonly #pump: Pump;
  readonly #driver: Driver;
  readonly #services: ThreadServices & Partial<MainServices>;
  readonly #lost = new Set<number>();
  #copier: Copier | undefined = undefined;
  #closed = false;

  constructor({ settings, memory, sides, platform, catalog, mainServices }: ThreadOptions) {
    const { engineId, cores, spillLimit } = settings;
    const self = this.self = memory.thread;
    const board = this.board = boardRows(memory.board, cores + 1);
    const row = this.row = board[self];
    const doorbells = this.doorbells = sides.map((_, thread) =>
      thread === self ? undefined : new Doorbell(memory.doorbells, thread)
    );
    this.platform = platform;
    this.catalog = catalog;
    const peers = this.peers = this.#createPeers(cores);
    const clock = this.clock = new Clock(platform.now, this.wake);
    this.patience = new Patience(clock, board[cores]);

    this.handles = new Handles(engineId, peers, this.ownerOf);
    const encoder = this.#encoder = new Encoder(this.handles, !platform.repeatable);
    const links = sides.map(({ to }, thread) => (
      { ring: memory.to[thread], side: to, doorbell: doorbells[thread] }
    ));
    const post = this.post = new Post({
      self,
      engineId,
      links,
      encoder,
      spillLimit,
      row,
      wake: this.wake,
    });
    const replies = this.replies = new Replies(post, keyOfThread(self), this.sendable);
    const turns = this.turns = new Turns(keyOfThread(self), row, replies, {
      released: (cell) => this.mailroom.release(cell),
      failed: (cell, { name }, error) => this.supervisor.fail(cell, name, error),
      failedLate: (cell, { name }, error) =>
        this.reporter.log("error", cell, `${name} failed`, error),
      streaming: (cell, turn, items) => this.#streams.produce(cell, turn, items),
    });
    this.#streams = new Streams(turns, replies, clock);
    const requests = this.requests = new Requests(
      clock,
      peers,
      (cell) => this.#suspects.notice(cell),
      () => this.#pump.poll(1),
    );
    this.#suspects = new Suspects(peers, clock, requests);
    this.caller = new Caller({ engineId, cores, board, post, requests, turns });

    this.cells = new CellTable(self, this.caller, row);
    // Passing dead letters on must not itself exhaust the memory that they were dropped to save.
    const wantsDeadLetters = (): boolean => settings.wantsDeadLetters && post.hasRoom(cores);
    this.reporter = new Reporter({ engineId, peers, clock, row, wantsDeadLetters });
    const mailroom = this.mailroom = new Mailroom(this);
    const onHolderWoke = (cell: Cell): void => this.#suspects.woke(cell);
    const timers = this.timers = new Timers({ clock, turns, mailroom, onHolderWoke });
    this.watches = new Watches(this);
    this.stopper = new Stopper(this);
    this.starter = new Starter(this);
    this.supervisor = new Supervisor(this);

    this.dispatchers = sides.map(({ from }, thread) => {
      const wiring = { ring: memory.from[thread], side: from, doorbell: doorbells[thread] };
      const loopback = thread === self ? post.loopback : undefined;
      return new Dispatcher(this, new Inbox(wiring, this.handles), loopback);
    });
    this.#pump = new Pump({
      ...{ self, row, clock, post, mailroom, timers, turns, dispatchers: this.dispatchers },
      mainRow: board[cores],
      doorbell: new Doorbell(memory.doorbells, self),
    });
    this.#services = { ...this.#createServices(settings), ...mainServices };
    this.#driver = platform.drive(this.#pump);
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

  readonly whyCutOff = (): "stopped" | "unreachable" => this.#closed ? "stopped" : "unreachable";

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
    this.#closed = true;
    for (const thread of this.peers.all) if (thread !== this.self) this.post.cutOff(thread);
    for (const pending of this.requests.table.all()) {
      this.requests.refuse(pending, "stopped", "the engine has stopped");
    }
    const scope = this.cells.root.ensureScope();
    scope.abort();
    scope.closed = true;
    void scope.closeResources();
    this.handles.relays.closeAll();
    this.clock.close();
    this.#driver.stop();
  }

  readonly sendable = (value: unknown): unknown =>
    this.#ensureCopier().sendable(value, this.cells.root);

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

  #createServices({ stallThreshold }: Settings): ThreadServices {
    const { cells, handles: { relays }, platform, reporter, stopper, supervisor, watches } = this;
    const health = new Health({ core: this.self, stallThreshold, platform, cells, reporter });
    const drain = new Drain(this);
    return {
      ping() {},
      checkUp: () => {
        health.checkUp();
        this.post.trim();
      },
      vitals: () => health.vitals(),
      threadLost: (thread) => this.#lose(thread),
      extend: async (module, options) => (await import(module)).extend(this, options),
      lineageOf: (actor) => cells.find(actor)?.type?.lineage,
      watch: (target, watcher) => watches.addWatcher(target, watcher),
      unwatch: (target, watcher) => watches.removeWatcher(target, watcher),
      terminated: (target, watcher, reason) => watches.terminated(target, watcher, reason),
      childrenWithCleanUp: (parent) => stopper.withCleanUp(parent).map(describeChild),
      stopIdleChildren: (parent, reason) => stopper.stopIdleChildren(parent, reason),
      supervisedChildren: (parent) => supervisor.supervisedChildren(parent),
      restartGroup: (parent, failed, delay) => supervisor.restartGroup(parent, failed, delay),
      suspend: (child) => supervisor.suspend(child),
      resume: (child) => supervisor.resume(child),
      escalate: (parent, error) => supervisor.escalate(parent, error),
      creditStream: (request, credit) => this.#streams.credit(request, credit),
      cancelStream: (request) => this.#streams.cancel(request),
      relayRead: (relay, length) => relays.read(relay, length),
      relayWrite: (relay, bytes) => relays.write(relay, bytes),
      relayCloseWrite: (relay) => relays.closeWrite(relay),
      relayClose: (relay) => relays.close(relay),
      suspects: (complete) =>
        this.#suspects.list(complete).concat(supervisor.groupWaits.list(blockedBy)),
      breakDeadlock: (ticket, explanation) => this.#suspects.break(ticket, explanation),
      quiesce: () => drain.quiesce(),
      fence: () => drain.fence(),
      finishMail: () => drain.finishMail(),
      activity: () => drain.activity(),
      catchUp: () => this.#pump.catchUp(),
    };
  }

  #lose(thread: number): void {
    if (this.#lost.has(thread) || thread === this.self) return;
    this.#lost.add(thread);
    this.post.cutOff(thread);
    this.requests.refuseFor(thread, "unreachable", "its core is lost");
    this.watches.threadLost(thread);
  }
}
