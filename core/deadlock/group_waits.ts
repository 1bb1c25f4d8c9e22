import type { Cell } from "../actors/cell.ts";
import type { GroupObserver } from "../actors/supervisor.ts";
import type { ActorKey } from "../records/address.ts";
import type { Waiter } from "../records/services.ts";

// The restart of a group waits for one member at a time, and the suspended members wait for it.
// Neither wait is a request, so each gets an id that no request has.

/** What a suspended `member` awaits. */
function resumptionOf(member: ActorKey): number {
  return -member;
}

/** What the restart of a group awaits while it suspends or resumes `member`. */
export function stepOf(member: ActorKey): number {
  // Past 2^52 a double has no halves.
  return -(member % 2 ** 52) - 0.5;
}

/** Whether a group's restart may be waiting for the code that holds this actor's mailbox. */
export function holdsUpGroup({ phase, extras }: Cell): boolean {
  const strategy = extras?.policy?.supervision.strategy ?? "one-for-one";
  return strategy !== "one-for-one" && phase !== "running";
}

/** One thread's waits in the restarts of groups, so that a deadlock through them can be found. */
export class GroupWaits implements GroupObserver {
  readonly #steps = new Map<object, Waiter>();
  /** Failed members whose restart waits for an earlier one to end, with their parents. */
  readonly #queued = new Set<{ parent: ActorKey; member: ActorKey }>();
  readonly #suspended = new Set<Cell>();
  #stepsTaken = 0;

  async during<T>(
    parent: Cell,
    group: ActorKey[],
    member: ActorKey,
    step: Promise<T>,
  ): Promise<T> {
    const blocks = group.map(resumptionOf);
    const label = `the restart of the children of ${parent.label}`;
    this.#steps.set(step, waiter(parent, label, ++this.#stepsTaken, stepOf(member), blocks));
    return await step.finally(() => this.#steps.delete(step));
  }

  async behind(
    parent: ActorKey,
    member: ActorKey,
    earlier: Promise<void> | undefined,
  ): Promise<void> {
    const entry = { parent, member };
    this.#queued.add(entry);
    await earlier;
    this.#queued.delete(entry);
  }

  suspended(cell: Cell): void {
    const { size } = this.#suspended.add(cell);
    if ((size & size - 1) === 0) this.#prune();
  }

  /** `blockedBy` gives the requests in an actor's mailbox. */
  list(blockedBy: (cell: Cell) => number[]): Waiter[] {
    this.#prune();
    const idle = [...this.#suspended].filter((cell) => cell.turn === undefined).map((cell) =>
      waiter(cell, cell.label, cell.incarnation, resumptionOf(cell.key), blockedBy(cell))
    );
    // A member that joined the group after a restart began is held up by it all the same.
    const queued = Map.groupBy(this.#queued, ({ parent }) => parent);
    const steps = this.#steps.values().map((step) => {
      const later = (queued.get(step.key) ?? []).map(({ member }) => resumptionOf(member));
      return { ...step, blocks: [...step.blocks, ...later] };
    });
    return [...steps, ...idle];
  }

  #prune(): void {
    for (const cell of this.#suspended) {
      if (cell.phase !== "suspended") this.#suspended.delete(cell);
    }
  }
}

/** Its rank is below that of any request, so it is never the one to be rejected. */
function waiter(cell: Cell, label: string, turn: number, id: number, blocks: number[]): Waiter {
  return { key: cell.key, label, turn, first: { id, ticket: 0, rank: -1 }, awaits: [id], blocks };
}
