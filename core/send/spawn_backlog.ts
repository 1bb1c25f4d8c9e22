import type { Clock } from "../util/clock.ts";
import type { Alarm } from "../util/heap.ts";
import type { ActorRef } from "./actor_ref.ts";

/** With more spawns than this under way on a thread, their answers wait. */
const MANY_SPAWNS = 128;
/** No answer waits longer than this many milliseconds. */
const LONGEST_WAIT = 250;

type Resolve = (child: unknown) => void;

/** Answers, in two lists that keep step: an object for each would outlive several collections. */
class Answers {
  constructor(readonly children: ActorRef[] = [], readonly resolvers: Resolve[] = []) {}

  get length(): number {
    return this.children.length;
  }
}

/**
 * Makes a tree of actors grow depth first, as work-stealing runtimes do with tasks. Mail is handled
 * in order, so each level would be spawned whole before any leaf could end, and all be alive at once.
 *
 * While many spawns are under way, a parent hears of its children only when the thread has nothing
 * else to do, and the latest parent first. One with many hears of a few at a time, so that what it
 * does with them is over before the collector has to copy it.
 */
export class SpawnBacklog {
  /** Spawns whose askers have not had an outcome. */
  underWay = 0;
  readonly #clock: Clock;
  readonly #waiting = new Answers();
  /** Those that go next, the first of them last. */
  #leaving = new Answers();
  /** How many were already waiting when the alarm was set. */
  #old = 0;
  #alarm: Alarm | undefined = undefined;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  get isEmpty(): boolean {
    return this.#waiting.length === 0 && this.#leaving.length === 0;
  }

  answer(child: ActorRef, resolve: Resolve): void {
    const isMany = this.underWay > MANY_SPAWNS;
    if (!isMany && this.isEmpty) {
      this.underWay--;
      return resolve(child);
    }
    this.#waiting.children.push(child);
    this.#waiting.resolvers.push(resolve);
    if (isMany) this.#alarm ??= this.#clock.after(LONGEST_WAIT / 2, this.#releaseOld);
    else this.releaseLatest();
  }

  /** Gives the latest parent some of its answers, in their order. */
  releaseLatest(): void {
    if (this.#leaving.length === 0) {
      const { children, resolvers } = this.#waiting;
      const { holder } = children[children.length - 1];
      do {
        this.#leaving.children.push(children.pop()!);
        this.#leaving.resolvers.push(resolvers.pop()!);
      } while (children.at(-1)?.holder === holder);
      this.#old = Math.min(this.#old, children.length);
    }
    this.#release(MANY_SPAWNS);
  }

  readonly #releaseOld = (): void => {
    this.#release(Infinity);
    const { children, resolvers } = this.#waiting;
    this.#leaving = new Answers(
      children.splice(0, this.#old).reverse(),
      resolvers.splice(0, this.#old).reverse(),
    );
    this.#release(Infinity);
    this.#old = children.length;
    this.#alarm = this.isEmpty ? undefined : this.#clock.after(LONGEST_WAIT / 2, this.#releaseOld);
  };

  #release(most: number): void {
    const { children, resolvers } = this.#leaving;
    for (; most > 0 && children.length > 0; most--, this.underWay--) {
      resolvers.pop()!(children.pop());
    }
  }
}
