import { List, type ListNode } from "../../util/list.ts";

interface Waiter extends ListNode<Waiter> {
  readonly resume: () => void;
}

/** A semaphore: lets so many tasks run at once, and the rest in the order that they came. */
export class Slots {
  #free: number;
  readonly #waiting = new List<Waiter>();

  constructor(count: number) {
    this.#free = count;
  }

  get hasFree(): boolean {
    return this.#free > 0;
  }

  /** Resolves when `task` has begun. It keeps its slot until its promise, if any, has resolved. */
  async start(task: () => Promise<void> | undefined): Promise<void> {
    if (this.#free > 0) this.#free--;
    else {
      await new Promise<void>((resume) =>
        this.#waiting.add({ list: undefined, older: undefined, younger: undefined, resume })
      );
    }
    let over;
    try {
      over = task();
    } finally {
      void Promise.resolve(over).then(this.#release);
    }
  }

  readonly #release = (): void => {
    const next = this.#waiting.oldest;
    if (next === undefined) return void this.#free++;
    this.#waiting.delete(next);
    next.resume();
  };
}
