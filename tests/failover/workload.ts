import type { DeadLetter, Engine } from "@troupe/actors";
import type { Cluster } from "@troupe/actors/cluster";
import { AFTERMATH, type History } from "./history.ts";

export const SLOTS = [0, 1, 2];
export const BUFFER_LIMIT = 64 * 1024;

/** What a workload is given on each node. */
export interface Host {
  engine: Engine;
  cluster: Cluster;
  /** This node, as in a note. */
  node: string;
  slot: number;
  life: number;
  /** Where entities are, unless they are in JetStream. */
  store: URL | undefined;
  random(): number;
  onDeadLetter(listener: (letter: DeadLetter) => void): void;
  /** Runs `step` for as long as the node does, with a pause after each. A throw ends the process. */
  repeat(pause: number, step: () => unknown): void;
}

/** One use of the cluster, and its promises. No workload knows of another. */
export interface Workload {
  /** Runs on every node, and notes what it sees. */
  start(host: Host): Promise<void>;
  /** Whether it has shown, since that time, that it works in full on these nodes. */
  recovered(history: History, since: number, nodes: string[]): boolean;
  /** The promises that were broken. */
  audit(history: History): Iterable<string>;
  /** Throws unless the database has what it should. The nodes have stopped by then. */
  inspect?(engine: Engine, store: URL, history: History): Promise<void>;
  /** How much work was done. */
  tally(history: History): string;
}

/** Tells the test, from any thread of a node. It is written before this returns. */
export function note(kind: string, details: object = {}) {
  console.log(JSON.stringify({ kind, at: Date.now(), ...details }));
}

/** Gives numbers that no other node of the run gets. */
export function idsOf({ slot, life }: Host) {
  let id = (life * SLOTS.length + slot) * 1_000_000;
  return () => id++;
}

/** For `catch`, right after a call: notes the error, and gives nothing. */
export function noting(kind: string) {
  const begun = Date.now();
  return (error: Error) => void note(kind, { begun, error: error.message });
}

/** Repeats a call, noting each failure. A node may start in an election that outlasts its patience. */
export async function insist<T>(kind: string, call: () => Promise<T>): Promise<T> {
  return await call().catch(noting(kind)) ?? insist(kind, call);
}

/** The notes of a kind that no fault of their own node, or of the servers, allows for. */
export function* unexcused(history: History, kind: string) {
  for (const each of history.notes(kind)) {
    // A call gives up on an election that lasts a whole `failureTimeout`.
    const outwaited = each.at - each.begun >= history.failureTimeout &&
      history.during(each.begun - AFTERMATH, each.at).some(({ servers }) => servers);
    if (!outwaited && !history.excuses(each.at, each.node)) yield JSON.stringify(each);
  }
}
