// What happened in a run. All its processes are on one machine, so they share a clock.

/** Milliseconds that a busy machine may add to any promised time. */
export const SLACK = 3000;

/** Milliseconds for which elections may go on after the servers are back. */
export const AFTERMATH = 30_000;

/** Milliseconds for which PostgreSQL may be away and no call fail: well within `outageTimeout`. */
const RIDDEN_OUT = 15_000;

/** Something that a node has noted. */
export interface Note {
  at: number;
  /** A node's slot and the number of its life there, as in "2.1". */
  node: string;
  kind: string;
  // deno-lint-ignore no-explicit-any
  [detail: string]: any;
}

export interface Fault {
  kind: "kill" | "freeze" | "stop";
  /** A node, as in a note; or nothing, if servers or the database were struck. */
  node?: string;
  servers?: number[];
  database?: true;
  from: number;
  /** When it was undone. */
  to: number;
  /** The longest that the directory took no write, in milliseconds. */
  outage?: number;
}

export class History {
  readonly faults: Fault[] = [];
  readonly #notes = new Map<string, Note[]>();

  /** `ridesOut` is whether `failureTimeout` is long enough for the loss of a server to go unseen. */
  constructor(readonly failureTimeout: number, readonly ridesOut: boolean) {}

  add(note: Note) {
    if (!this.#notes.has(note.kind)) this.#notes.set(note.kind, []);
    this.#notes.get(note.kind)!.push(note);
  }

  notes(kind: string, since = 0): Note[] {
    return (this.#notes.get(kind) ?? []).filter(({ at }) => at >= since);
  }

  /** Every note and fault in order of time, one to a line. */
  toString(): string {
    const faults = this.faults.map((fault) => ({ at: fault.from, fault }));
    const all = [...this.#notes.values(), faults].flat().sort((a, b) => a.at - b.at);
    return all.map((each) => JSON.stringify(each)).join("\n");
  }

  /** The faults that were in force at some time between these two. */
  during(from: number, to: number): Fault[] {
    return this.faults.filter((fault) => fault.from <= to && fault.to >= from);
  }

  /** Whether a long outage of the database, or one during another fault, met a call of that span. */
  lacksDatabase(begun: number, at: number): boolean {
    return this.during(begun - SLACK, at).some(({ database, from, to }) =>
      database && (to - from > RIDDEN_OUT || this.during(from, to).length > 1)
    );
  }

  /** Whether a fault allows for trouble among these nodes at that time. */
  excuses(at: number, ...nodes: string[]): boolean {
    const { failureTimeout, ridesOut } = this;
    return this.faults.some(({ kind, node, servers, from, to, outage = 0 }) => {
      const aftermath = servers ? AFTERMATH : 1.1 * failureTimeout + SLACK;
      if (at < from || at > to + aftermath) return false;
      // Names outlast an outage of 16 s in 20. Once in a while an election takes longer.
      if (servers) return !ridesOut || servers.length > 1 || outage > 0.75 * failureTimeout;
      const brief = kind === "freeze" && ridesOut && to - from < failureTimeout / 2;
      return nodes.includes(node!) && !brief;
    });
  }
}
