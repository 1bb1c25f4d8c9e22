import { type ActorKey, keyOf } from "../base/address.ts";
import { ActorRef, type Holder } from "./actor_ref.ts";

/** A table asks whether it has grown too large each time it gains this many refs. */
const CHECK_EVERY = 256;

/** Bounds the refs that all the tables of a thread keep alive. */
export interface RefBudget {
  held: number;
  allowed(): number;
}

/**
 * One holder's refs, one per actor. A `WeakRef` costs as much as forty messages, so refs are held
 * strongly at first, and weakly only once the thread holds more than live actors can explain.
 */
export class RefTable {
  readonly #holder: Holder;
  readonly #budget: RefBudget;
  #last: ActorRef | undefined = undefined;
  #strong: Map<ActorKey, ActorRef> | undefined = undefined;
  #weak: Map<ActorKey, WeakRef<ActorRef>> | undefined = undefined;
  #nextSweep = 0;

  constructor(holder: Holder, budget: RefBudget) {
    this.#holder = holder;
    this.#budget = budget;
  }

  get(address: number, generation: number): ActorRef {
    const last = this.#last;
    // A holder of one ref, as most are, never needs a map.
    if (last === undefined) return this.#last = new ActorRef(this.#holder, address, generation);
    if (last.address === address && last.generation === generation) return last;
    const key = keyOf(address, generation);
    const strong = this.#strong ??= new Map([[last.key, last]]);
    return this.#last = strong.get(key) ?? this.#weak?.get(key)?.deref() ??
      this.#add(strong, new ActorRef(this.#holder, address, generation));
  }

  /** Takes the table off the thread's budget. */
  close(): void {
    this.#budget.held -= Math.floor((this.#strong?.size ?? 0) / CHECK_EVERY) * CHECK_EVERY;
  }

  #add(strong: Map<ActorKey, ActorRef>, ref: ActorRef): ActorRef {
    if (strong.set(ref.key, ref).size % CHECK_EVERY !== 0) return ref;
    this.#budget.held += CHECK_EVERY;
    if (this.#budget.held > this.#budget.allowed()) this.#weaken(strong);
    return ref;
  }

  #weaken(strong: Map<ActorKey, ActorRef>): void {
    const weak = this.#weak ??= new Map<ActorKey, WeakRef<ActorRef>>();
    if (weak.size >= this.#nextSweep) {
      for (const [key, ref] of weak) if (ref.deref() === undefined) weak.delete(key);
      this.#nextSweep = weak.size * 1.5;
    }
    for (const [key, ref] of strong) weak.set(key, new WeakRef(ref));
    this.#budget.held -= strong.size;
    strong.clear();
  }
}
