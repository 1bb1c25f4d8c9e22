import { Actor, type Ref } from "@troupe/actors";
import type { Task } from "../../examples/distributed_computing/task.ts";

/** A worker that does nothing by itself: the test speaks to the scheduler in its name. */
export class Puppet extends Actor {
  static readonly module = import.meta.url;
  static readonly reentrant = true;
  #given: number[] = [];
  #shutdowns = 0;
  #changed = Promise.withResolvers<void>();

  run(task: Task) {
    this.#given.push(task.id);
    this.#changed.resolve();
    this.#changed = Promise.withResolvers();
  }

  shutdown() {
    this.#shutdowns++;
  }

  /** What it has been sent. The scheduler's answer comes after all that it sent before. */
  async seen(scheduler: Ref<{ status(): unknown }>) {
    await scheduler.ask.status();
    return { given: this.#given, shutdowns: this.#shutdowns };
  }

  /** The tasks it has been given, once there are `count`. */
  async reach(count: number) {
    while (this.#given.length < count) await this.#changed.promise;
    return this.#given;
  }

  /** It also stands in for the monitor. */
  finish() {}
}
