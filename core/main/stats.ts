import * as counters from "../records/counters.ts";
import type { MailboxStats, Vitals } from "../records/services.ts";
import { longest } from "../thread/health.ts";
import type { Thread } from "../thread/thread.ts";
import { collectEntityStats, type EntityStats } from "./entity_stats.ts";

/** How long `stats()` waits for a core before it reports what shared memory alone says. */
const QUERY_TIMEOUT = 200;

/** The figures of one core. Counts are totals since the engine started. */
export interface CoreStats {
  /** Its index. */
  readonly core: number;
  /** False if it did not answer within 200 ms. Its mailboxes are then not listed. */
  readonly responsive: boolean;
  /** Live actors. */
  readonly actors: number;
  /** Messages that a handler has run for. */
  readonly handled: number;
  /** Messages in its actors' mailboxes, and messages and answers on their way to it. */
  readonly waiting: number;
  /** The share of one CPU that it has used in about the last second, from 0 to 1. */
  readonly utilisation: number;
  /** Messages that no handler ran for. */
  readonly deadLetters: number;
  /** Asks that were aborted before their handlers began, which then never ran. `stats()` always gives it. */
  readonly withdrawn?: number;
  /** Restarts of supervised actors. */
  readonly restarts: number;
  /** Open connections of its actors. */
  readonly connections: number;
}

/** A view inside a running engine. */
export interface EngineStats {
  /** One entry for each core, in order. */
  readonly cores: readonly CoreStats[];
  /** Up to ten actors that have mail waiting, the longest mailbox first. */
  readonly longestMailboxes: readonly MailboxStats[];
  /** The figures of each name of entities that is open. `stats()` always gives it. */
  readonly entities?: Readonly<Record<string, EntityStats>>;
}

/** Collects the figures on the main thread. A `stopped` engine has only its totals left. */
export async function collectStats(main: Thread, stopped: boolean): Promise<EngineStats> {
  const { clock, peers } = main;
  const { cores } = peers;
  const vitals: (Vitals | undefined)[] = [];
  const entities = stopped ? {} : collectEntityStats(main, QUERY_TIMEOUT);
  if (!stopped) {
    const queries = cores.map(async (core) => vitals[core] = await peers.query(core).vitals());
    await clock.within(QUERY_TIMEOUT, Promise.allSettled(queries));
  }
  return {
    cores: cores.map((core) => {
      const row = main.counters[core];
      return {
        core,
        responsive: vitals[core] !== undefined,
        actors: row[counters.ACTORS],
        handled: row[counters.HANDLED],
        waiting: row[counters.QUEUED] + (stopped ? 0 : counters.inTransitTo(main.counters, core)),
        // One that is there and does not answer is taken to be busy.
        utilisation: vitals[core]?.utilisation ?? (stopped || peers.isLost(core) ? 0 : 1),
        deadLetters: row[counters.DEAD_LETTERS],
        withdrawn: row[counters.WITHDRAWN],
        restarts: row[counters.RESTARTS],
        connections: row[counters.CONNECTIONS],
      };
    }),
    longestMailboxes: longest(vitals.flatMap((each) => each?.longestMailboxes ?? [])),
    entities: await entities,
  };
}
