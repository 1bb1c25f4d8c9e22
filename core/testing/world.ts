import { localChannel } from "../channel/side_channel.ts";
import { type AsyncContext, runIn } from "../util/async_context.ts";
import { Director } from "../main/director.ts";
import { type EngineOptions, settingsFor } from "../main/engine_options.ts";
import { RECEIVED, SENT } from "../records/counters.ts";
import { allocateMemory } from "../records/memory.ts";
import type { Logger } from "../records/reports.ts";
import type { Platform, Work } from "../thread/platform.ts";
import { Thread } from "../thread/thread.ts";
import { ClassRegistry } from "./class_registry.ts";
import { Crasher } from "./crasher.ts";

/** The smallest that holds a record with the most arguments. Small rings make a run cheap. */
const RING_BYTES = 16 * 1024;
const START = Date.UTC(2000, 0, 1);

/** One source of work for one thread: a ring from another, or else its mailboxes and timers. */
export class Lane {
  /** How likely it is to be chosen, against the other lanes that have work. */
  weight = 1;
  readonly #work: Work;
  readonly #source: number;
  #received = 0;

  constructor(readonly thread: Thread, work: Work, source: number) {
    this.#work = work;
    this.#source = source;
  }

  /** Whether it has something to do, ticks apart. */
  isReady(now: number): boolean {
    const { counters, runQueue, self } = this.thread;
    if (this.#source === counters.length) return runQueue.hasWork() || this.#work.nextDue <= now;
    // Counted, since what a ring shows depends on how long its records happen to be.
    return counters[this.#source][SENT + self] > this.#received;
  }

  get isTicking(): boolean {
    return this.#source === this.thread.counters.length && this.thread.timers.ticking;
  }

  step(now: number): void {
    const { row } = this.thread;
    const before = row[RECEIVED];
    runIn(this.thread.platform.context, () => this.#work.step(now, this.#source));
    this.#received += row[RECEIVED] - before;
  }
}

/** The real threads of an engine, all in this one, with a clock that moves only when it is told. */
export class World {
  now = START;
  readonly director: Director;
  /** The cores and, last, the main thread. */
  readonly threads: Thread[];
  /** Those of the threads that still run. */
  lanes: Lane[];
  readonly #works: Work[] = [];
  readonly #crasher: Crasher;
  #abandoned = false;

  constructor(
    options: EngineOptions & { logger: Logger },
    random: () => number,
    contextOf: (thread: number) => AsyncContext,
    crashRandom?: () => number,
  ) {
    this.#crasher = new Crasher(() => this.threads, crashRandom);
    const settings = settingsFor(options, random);
    const memories = allocateMemory(settings, RING_BYTES);
    const channels = memories.map(() => memories.map(localChannel));
    const catalog = new ClassRegistry();
    const partsOf = (self: number) => ({
      settings,
      catalog,
      memory: memories[self],
      sides: channels[self].map((to, other) => ({ to, from: channels[other][self] })),
      platform: this.#platformOf(self, self === settings.cores, random, contextOf(self)),
    });
    const cores = Array.from({ length: settings.cores }, (_, core) => new Thread(partsOf(core)));
    this.director = new Director({
      ...partsOf(settings.cores),
      logger: options.logger,
      onDeadLetter: options.onDeadLetter,
      release: () => cores.forEach((core) => this.halt(core)),
    });
    this.threads = [...cores, this.director.thread];
    this.lanes = this.threads.flatMap((thread) => {
      const work = this.#works[thread.self];
      return Array.from({ length: work.sources }, (_, source) => new Lane(thread, work, source));
    });
  }

  /** When the next alarm of a running thread is due, or `Infinity`. */
  get nextDue(): number {
    return this.lanes.reduce((due, { thread }) => Math.min(due, thread.clock.nextDue), Infinity);
  }

  /** Publishes what continuations have sent since the last step, and moves spilled records on. */
  flush(): void {
    for (const thread of this.threads) thread.outbox.flush();
  }

  /** Ends a core where it stands, as terminating its worker would. */
  halt(core: Thread): void {
    this.lanes = this.lanes.filter(({ thread }) => thread !== core);
  }

  /** Says that no scheduler will step it again. Its refs must still find everything stopped. */
  abandon(): void {
    this.#abandoned = true;
    this.director.thread.wake();
  }

  #platformOf(
    self: number,
    isMain: boolean,
    random: () => number,
    context: AsyncContext,
  ): Platform {
    return {
      context,
      now: () => this.now,
      random,
      cpuTime: () => 0,
      repeatable: true,
      crashes: this.#crasher,
      drive: (work) => {
        this.#works[self] = work;
        const wake = (): void => {
          if (isMain && this.#abandoned) queueMicrotask(() => this.#finishAlone(work));
        };
        return { wake, stop() {} };
      },
    };
  }

  #finishAlone(work: Work): void {
    while (work.hasWork() || work.nextDue < Infinity) {
      if (!work.hasWork()) this.now = Math.max(this.now, work.nextDue);
      for (let source = 0; source < work.sources; source++) work.step(this.now, source);
    }
  }
}
