import type { Cell } from "../actors/cell.ts";
import { AskError } from "../send/ask_error.ts";
import { threadOf } from "../records/address.ts";
import { SERVICE } from "../records/record.ts";
import type { Pending } from "../send/pending.ts";
import type { Thread } from "../thread/thread.ts";
import type { World } from "./world.ts";

const MAX_LINES = 30;

/** Says who waits for whom, one line each, beginning with the test. */
export function describeWaits({ threads, now }: World): string {
  const waits = new Map<Cell, Pending[]>();
  for (const thread of threads.toReversed()) {
    for (const pending of thread.requests.table.all()) {
      if (pending.kind === SERVICE) continue;
      if (waits.get(pending.holder as Cell)?.push(pending) === undefined) {
        waits.set(pending.holder as Cell, [pending]);
      }
    }
  }
  const test = threads.at(-1)!.cells.root;
  // The set grows as it is walked, so that those the test depends on come before bystanders.
  const involved = new Set([test]);
  const find = ({ target }: Pending) => threads[threadOf(target)].cells.find(target);
  for (const cell of involved) {
    for (const target of waits.get(cell)?.map(find) ?? []) if (target) involved.add(target);
  }
  const cells = new Set(involved);
  for (const thread of threads) thread.cells.forEach((cell) => cells.add(cell));

  const lines = [...cells].flatMap((cell) => {
    const who = cell === test ? "The test" : `${cell.label}${doing(cell)}`;
    const requests = (waits.get(cell) ?? []).map((pending) => {
      const target = find(pending);
      const { purpose } = pending;
      const actor = cell.caller.describe(pending.target);
      return `waits to ${target ? purpose.replace(actor, () => target.label) : purpose}`;
    });
    const sleeps = [...cell.scope?.sleeps ?? []]
      .map(({ due }) => `sleeps for another ${Math.round(due - now)} ms`);
    const known = [...requests, ...sleeps];
    if (known.length === 0 && (cell === test || cell.turn !== undefined || cell.hasDetached)) {
      known.push("waits for a promise that is no ask and no sleep");
    }
    const timers = cell.scope?.timers?.size ?? 0;
    if (timers > 0) known.push(`has ${timers} timer${timers === 1 ? "" : "s"} running`);
    if (known.length === 0 && involved.has(cell)) known.push(`is ${cell.phase}`);
    return known.map((what) => `  ${who} ${what}`);
  });
  const more = lines.length > MAX_LINES ? [`  and ${lines.length - MAX_LINES} more`] : [];
  return [...lines.slice(0, MAX_LINES), ...more].join("\n");
}

function doing(cell: Cell): string {
  const turns = cell.turn === undefined ? [...cell.scope?.detached ?? []] : [cell.turn];
  const names = new Set(turns.map(({ method }) => method.name));
  return names.size === 0 ? "" : `, in ${[...names].join(" and ")},`;
}

/** Keeps the waits as they stood when an ask timed out, since the time-out itself undoes them. */
export class TimeoutWitness {
  readonly #world: World;
  readonly #waitsByPurpose = new Map<string, string>();

  constructor(world: World) {
    this.#world = world;
  }

  /** To be called before the thread's alarms ring. */
  look(thread: Thread): void {
    let waits: string | undefined;
    for (const pending of thread.requests.table.all()) {
      if ((pending.extras?.due ?? Infinity) > this.#world.now) continue;
      this.#waitsByPurpose.set(pending.purpose, waits ??= describeWaits(this.#world));
    }
  }

  /** The waits behind `error`, if that is the time-out of an ask. */
  waitsBehind(error: unknown): string | undefined {
    if (!(error instanceof AskError) || error.reason !== "timeout") return undefined;
    return [...this.#waitsByPurpose].find(([purpose]) => error.message.includes(purpose))?.[1];
  }
}
