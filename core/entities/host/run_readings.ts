// What the inspector reads of workflows, on a host's core. It starts no instance.

import type { ActorBase } from "../../actors/actor.ts";
import type { Run } from "../../main/entity_details.ts";
import { decodeState } from "../commit/state.ts";
import { find, rangeOf } from "../features/indexes.ts";
import { FIRST, LAST, valueAt } from "../features/positions.ts";
import type { Store } from "../stores/store.ts";
import { entriesOf, type Entry, JOURNAL, reportsOf } from "../workflow/journal.ts";
import { isFinished, type RunRecord } from "../workflow/record.ts";
import type { WorkflowStatus } from "../workflow/types.ts";
import { runnerOf, Workflow } from "../workflow/workflow.ts";
import { textOf } from "./meter.ts";

/** The most pressing first. */
const STATUSES: WorkflowStatus[] = ["failed", "running", "waiting", "completed", "cancelled"];
/** They are read again each second. A page of rows may end sooner. */
const MOST_STEPS = 500;

export type RunCounts = Record<WorkflowStatus, number>;

export interface RunHost {
  readonly actors: { readonly Class: ActorBase };
  readonly store: Store;
  instanceOf(key: string): unknown;
}

export function isWorkflow({ actors, store }: RunHost): boolean {
  return actors.Class.prototype instanceof Workflow && store.tables !== undefined;
}

export async function countRuns({ store }: RunHost): Promise<RunCounts> {
  const counts = STATUSES.map(async (
    equals,
  ) => [equals, await store.tables!.tally("status", rangeOf({ equals }))]);
  return Object.fromEntries(await Promise.all(counts));
}

export function findRuns(
  { store }: RunHost,
  equals: WorkflowStatus,
  limit: number,
): Promise<string[]> {
  const entries = find("status", { equals, limit }, (range) => store.tables!.find("status", range));
  return Array.fromAsync(entries, ({ key }) => key);
}

export async function readRun(host: RunHost, key: string): Promise<Run | undefined> {
  const { store } = host;
  const instance = host.instanceOf(key);
  const running = instance instanceof Workflow ? runnerOf(instance).running : undefined;
  const [{ state }, { rows, more }] = await Promise.all([
    store.load(key),
    store.tables!.rows(key, JOURNAL, {
      from: FIRST,
      below: LAST,
      reverse: false,
      limit: MOST_STEPS,
    }),
  ]);
  const record = state ? decodeState(state) as RunRecord : { status: undefined };
  const { status, error } = record;
  if (status === undefined) return undefined;
  const stored = rows.map(([position, bytes]) =>
    [valueAt(position), decodeState(bytes)] as [string, Entry]
  );
  const describe = (error: unknown): string | undefined =>
    error === undefined ? error : textOf(error);
  const steps = reportsOf(entriesOf(record, stored), isFinished(status), running)
    .map((step) => ({ ...step, error: describe(step.error) }));
  return { status, error: describe(error), steps, partial: more };
}
