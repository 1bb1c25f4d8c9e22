import type { Context } from "../../../mod.ts";
import type { EntityStorage } from "../entity.ts";
import type { Trace } from "./internals.ts";
import type { WorkflowStatus } from "./types.ts";

/** A workflow's state. docs/formats.md describes it, with the journal and the inbox. */
export interface RunRecord {
  /** The version of its format. */
  readonly workflow?: number;
  readonly status: WorkflowStatus | undefined;
  readonly input?: unknown;
  readonly output?: unknown;
  readonly error?: unknown;
  /** Tells this run from any other, also from an earlier one of the same key. */
  readonly id?: string;
  readonly trace?: Trace;
  /**
   * The start of its journal: steps that have completed at their first attempt, in that order. Each
   * has four places, for its key, start, end and frozen result. A list for each would slow every save.
   */
  readonly first?: readonly unknown[];
  /** How many events it has been sent, and how many of those a `waitFor` has taken. */
  readonly sent?: number;
  readonly taken?: number;
  readonly cancel?: "requested" | "thrown";
  /** The keys in the journal that `retry` removes. */
  readonly failures?: readonly string[];
}

/** The entity of a run. */
export interface Home {
  readonly ctx: Context;
  readonly entity: EntityStorage<RunRecord>;
  /**
   * The record, from the start of a run until a handler changes it. A handler's change may yet be
   * discarded, or overwrite the run's. Until then, the record need not be decoded after each save.
   */
  owned: RunRecord | undefined;
}

const FORMAT = 1;
const BLANK: RunRecord = { workflow: FORMAT, status: undefined };

export function recordOf({ entity, owned }: Home): RunRecord {
  return owned ?? entity.state ?? BLANK;
}

/** For a reader that does not know the class of a state. */
export function isRunRecord(state: unknown): state is RunRecord {
  return (state as RunRecord | undefined)?.workflow === FORMAT;
}

export function isFinished(status: WorkflowStatus | undefined): boolean {
  return status === "completed" || status === "failed" || status === "cancelled";
}

/** Saves the record with some fields changed, and keeps the index in step. */
export function update(home: Home, change: Partial<RunRecord>): Promise<void> {
  const after = { ...recordOf(home), ...change };
  const saved = home.entity.save(after);
  unawaited(saved);
  home.owned &&= after;
  // Also if it is the same, since the run may change both before a handler's transaction ends.
  if (change.status !== undefined) unawaited(home.entity.index("status", change.status));
  return saved;
}

/** For a valid change. If it fails all the same, the instance is replaced, or has been. */
export function unawaited(change: Promise<void>): void {
  // Not its own `then`, by which a transaction would count the failure as handled, and go on.
  Promise.prototype.then.call(change, undefined, ignore);
}

export function ignore(): void {}
