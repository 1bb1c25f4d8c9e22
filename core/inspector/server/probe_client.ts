import type { ActorKey } from "../../records/address.ts";
import type {
  AsyncQueries,
  Filter,
  FromProbe,
  HeldAsks,
  MainQueries,
  ProbeQueries,
  Report,
  Selection,
  ToProbe,
} from "../queries.ts";
import type { ActorState, EntityChoices, NameView, Wait } from "../view.ts";
import { LastSeen } from "./last_seen.ts";

/** Milliseconds that a thread has to answer. While it is overdue, nobody waits for it again. */
const TIMEOUT = 500;
/** Queries that may pile up behind an overdue one. Their answers still refresh what was last seen. */
const MOST_UNANSWERED = 8;

interface Asked {
  overdue: boolean;
  resolve(answer: unknown): void;
}

/** Asks one thread's probe. For a thread that does not answer, it tells what it last heard. */
export class ProbeClient implements AsyncQueries, MainQueries {
  readonly lastSeen = new LastSeen();
  readonly #port: MessagePort;
  readonly #isBlocked: () => boolean;
  readonly #unanswered = new Map<number, Asked>();
  #lastId = 0;
  #lastAnswered = 0;

  constructor(
    port: MessagePort,
    isBlocked: () => boolean,
    onReport: (report: Report) => void,
  ) {
    this.#port = port;
    this.#isBlocked = isBlocked;
    port.onmessage = ({ data }: MessageEvent<FromProbe>) => {
      if (!("id" in data)) return onReport(data);
      this.#lastAnswered = Math.max(this.#lastAnswered, data.id);
      this.#unanswered.get(data.id)!.resolve(data.answer);
      this.#unanswered.delete(data.id);
    };
  }

  async select(filters: Filter[]): Promise<Selection[]> {
    const { lastSeen } = this;
    return await this.#ask("select", [filters], (selections) => {
      for (const { actors } of selections) lastSeen.noteActors(actors);
    }) ?? lastSeen.select(filters);
  }

  async describe(actors: ActorKey[]): Promise<ActorState[]> {
    return await this.#ask("describe", [actors], (states) => this.lastSeen.noteActors(states)) ??
      this.lastSeen.describe(actors);
  }

  async countChildren(parents: ActorKey[]): Promise<number[]> {
    const { lastSeen } = this;
    return await this.#ask("countChildren", [parents], (counts) => {
      lastSeen.noteCounts(parents, counts);
    }) ?? lastSeen.countChildren(parents);
  }

  async waits(): Promise<Wait[]> {
    return await this.#ask("waits", [], () => {}) ?? [];
  }

  async holds(): Promise<HeldAsks[]> {
    return await this.#ask("holds", [], () => {}) ?? [];
  }

  /** It has no time-out, since a slow store is no sign of a thread that does not answer. */
  names(choices?: EntityChoices): Promise<NameView[] | undefined> {
    return new Promise((resolve) => {
      this.#unanswered.set(++this.#lastId, { overdue: false, resolve });
      this.#post({ id: this.#lastId, query: "names", args: [choices] });
    });
  }

  close(): void {
    this.#post("close");
  }

  /** Gives `undefined` if the answer is late. `note` gets it whenever it comes. */
  #ask<K extends keyof ProbeQueries>(
    query: K,
    args: Parameters<ProbeQueries[K]>,
    note: (answer: ReturnType<ProbeQueries[K]>) => void,
  ): Promise<ReturnType<ProbeQueries[K]> | undefined> {
    // A long scan that later queries have overtaken is no sign of a thread that does not answer.
    const late = this.#isBlocked() ||
      this.#unanswered.entries().some(([id, { overdue }]) => overdue && id > this.#lastAnswered);
    if (late && this.#unanswered.size >= MOST_UNANSWERED) return Promise.resolve(undefined);
    return new Promise((resolve) => {
      const asked: Asked = {
        overdue: false,
        resolve(answer: ReturnType<ProbeQueries[K]> | undefined): void {
          clearTimeout(timer);
          if (answer !== undefined) note(answer);
          resolve(answer);
        },
      };
      const timer = setTimeout(() => {
        asked.overdue = !late;
        resolve(undefined);
      }, late ? 0 : TIMEOUT);
      this.#unanswered.set(++this.#lastId, asked);
      this.#post({ id: this.#lastId, query, args });
    });
  }

  #post(message: ToProbe): void {
    this.#port.postMessage(message);
  }
}
