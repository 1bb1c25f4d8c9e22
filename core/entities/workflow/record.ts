import type { Context } from "../../../mod.ts";
import type { EntityStorage } from "../entity.ts";
import type { Trace } from "./internals.ts";
import type { WorkflowStatus } from "./types.ts";

/** A workflow's state. docs/formats.md describes it, with the journal and the inbox. */
export interface RunRecord {
  readonly status: WorkflowStatus | undefined;
  readonly input?: unknown;
  readonly output?: unknown;
  readonly error?: unknown;
  /** Tells this run from any other, also from an earlier one of the same key. */
  readonly id?: string;
  readonly trace?: Trace;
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
}

const BLANK: RunRecord = { status: undefined };

export function recordOf({ entity }: Home): RunRecord {
  return entity.state ?? BLANK;
}

export function isFinished(status: WorkflowStatus | undefined): boolean {
  return status === "completed" || status === "failed" || status === "cancelled";
}

/** Saves the record with some fields changed, and keeps the index in step. */
export function update(home: Home, change: Partial<RunRecord>): void {
  const before = recordOf(home);
  const after = { ...before, ...change };
  unawaited(home.entity.save(after));
  if (after.status !== before.status) unawaited(home.entity.index("status", after.status));
}

/** For a valid change. If it fails all the same, the instance is replaced, or has been. */
export function unawaited(change: Promise<void>): void {
  // Not its own `then`, by which a transaction would count the failure as handled, and go on.
  Promise.prototype.then.call(change, undefined, ignore);
}

export function ignore(): void {}
