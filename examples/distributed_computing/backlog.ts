import { BinaryHeap } from "@std/data-structures";
import type { Task } from "./task.ts";

/** A task that has no answer yet. */
interface Job {
  readonly task: Task;
  readonly submittedAt: number;
  attempts: number;
}

/** The tasks that have no answer yet, and the order in which the waiting ones go out. */
export class Backlog {
  readonly #open = new Map<number, Job>();
  readonly #waiting = new BinaryHeap<Task>((a: Task, b: Task) =>
    b.priority - a.priority || a.id - b.id
  );

  get size(): number {
    return this.#open.size;
  }

  add(task: Task, now: number): void {
    this.#open.set(task.id, { task, submittedAt: now, attempts: 0 });
    this.#waiting.push(task);
  }

  /** Takes the most urgent job out of the queue. It stays open until it is closed. */
  next(): Job | undefined {
    for (let task = this.#waiting.pop(); task; task = this.#waiting.pop()) {
      // A late answer may have closed it while it waited.
      const job = this.#open.get(task.id);
      if (job) return job;
    }
  }

  /** Returns a job to its place in the queue, unless it is closed. */
  putBack(id: number): void {
    const job = this.#open.get(id);
    if (job) this.#waiting.push(job.task);
  }

  /** Gives the job the first time only, which is why no task counts twice. */
  close(id: number): Job | undefined {
    const job = this.#open.get(id);
    this.#open.delete(id);
    return job;
  }

  /** Closes every job, and says how many there were. */
  closeAll(): number {
    const { size } = this.#open;
    this.#open.clear();
    return size;
  }
}
