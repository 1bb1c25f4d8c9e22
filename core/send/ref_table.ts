import { type ActorKey, keyOf } from "../records/address.ts";
import { ActorRef, type Holder } from "./actor_ref.ts";

/** A table asks whether it has grown too large each time it gains this many refs. */
const CHECK_EVERY = 256;

/** So many refs share one `WeakRef`. A ref that is still in use keeps the others alive. */
const BUNDLE = 16;

/** Most holders have no more refs than this, and never need a map. */
const FEW = 6;
const NONE: readonly ActorRef[] = [];

/** Bounds the refs that all the tables of a thread keep alive. */
export interface RefBudget {
  held: number;
  allowed(): number;
}

/**
 * One holder's refs, one per actor. A `WeakRef` costs as much as a dozen messages, so refs are held
 * strongly at first, and weakly only once the thread holds more than live actors can explain.
 */
export class RefTable {
  readonly #holder: Holder;
  readonly #budget: RefBudget;
  #last: ActorRef | undefined = undefined;
  #few: ActorRef[] | undefined = undefined;
  #strong: Map<ActorKey, ActorRef> | undefined = undefined;
  #weak: WeakRefs | undefined = undefined;
  /** Children that are not in a map yet. */
  #children: ActorRef[] | undefined = undefined;
  #held = 0;

  constructor(holder: Holder, budget: RefBudget) {
    this.#holder = holder;
    this.#budget = budget;
  }

  get(address: number, generation: number): ActorRef {
    const last = this.#last;
    if (last?.address === address && last.generation === generation) return last;
    if (this.#children !== undefined) this.#indexChildren();
    this.#weak?.indexChildren();
    return this.#last = this.#find(address, generation) ?? this.#add(address, generation, false);
  }

  /**
   * The ref to a child whose spawn has just been answered. It cannot be any earlier child, so
   * those need not be in the map yet: a parent of a million may never look one up.
   */
  getChild(address: number, generation: number): ActorRef {
    return this.#find(address, generation) ?? this.#add(address, generation, true);
  }

  /** Takes the table off the thread's budget. */
  close(): void {
    this.#budget.held -= this.#held - this.#held % CHECK_EVERY;
  }

  #find(address: number, generation: number): ActorRef | undefined {
    const few = this.#few ?? NONE;
    for (let index = 0; index < few.length; index++) {
      if (few[index].address === address && few[index].generation === generation) return few[index];
    }
    if (this.#strong === undefined && this.#weak === undefined) return undefined;
    const key = keyOf(address, generation);
    return this.#strong?.get(key) ?? this.#weak?.get(key);
  }

  #add(address: number, generation: number, isChild: boolean): ActorRef {
    const ref = new ActorRef(this.#holder, address, generation);
    const few = this.#few ?? NONE;
    if (few.length < FEW) {
      // `push` would make room for seventeen.
      const more = this.#few = new Array<ActorRef>(few.length + 1);
      for (let index = 0; index < few.length; index++) more[index] = few[index];
      more[few.length] = ref;
      return ref;
    }
    if (isChild) (this.#children ??= []).push(ref);
    else (this.#strong ??= new Map()).set(ref.key, ref);
    if (++this.#held % CHECK_EVERY !== 0) return ref;
    this.#budget.held += CHECK_EVERY;
    if (this.#budget.held > this.#budget.allowed()) this.#weaken();
    return ref;
  }

  #indexChildren(): void {
    const strong = this.#strong ??= new Map();
    for (const child of this.#children ?? []) strong.set(child.key, child);
    this.#children = undefined;
  }

  #weaken(): void {
    const weak = this.#weak ??= new WeakRefs();
    weak.add([...this.#strong?.values() ?? []], this.#children ?? []);
    this.#strong = this.#children = undefined;
    this.close();
    this.#held = 0;
  }
}

type Bundle = WeakRef<readonly ActorRef[]>;

/** The refs that a table holds weakly. */
class WeakRefs {
  readonly #bundles = new Map<ActorKey, Bundle>();
  /** Bundles of children that are not in the map yet. */
  #children: Bundle[] = [];
  #nextSweep = 0;

  get(key: ActorKey): ActorRef | undefined {
    if (this.#bundles.size === 0) return undefined;
    return this.#bundles.get(key)?.deref()?.find((ref) => ref.key === key);
  }

  add(refs: ActorRef[], children: ActorRef[]): void {
    if (this.#size >= this.#nextSweep) this.#sweep();
    for (const bundle of bundlesOf(refs)) this.#index(bundle);
    for (const bundle of bundlesOf(children)) this.#children.push(bundle);
  }

  indexChildren(): void {
    while (this.#children.length > 0) this.#index(this.#children.pop()!);
  }

  get #size(): number {
    return this.#bundles.size + this.#children.length * BUNDLE;
  }

  #index(bundle: Bundle): void {
    for (const ref of bundle.deref() ?? NONE) this.#bundles.set(ref.key, bundle);
  }

  #sweep(): void {
    for (const [key, bundle] of this.#bundles) if (!bundle.deref()) this.#bundles.delete(key);
    this.#children = this.#children.filter((bundle) => bundle.deref());
    this.#nextSweep = this.#size * 1.5;
  }
}

function* bundlesOf(refs: ActorRef[]): Generator<Bundle> {
  for (let first = 0; first < refs.length; first += BUNDLE) {
    const bundle = refs.slice(first, first + BUNDLE);
    for (const ref of bundle) ref.keepAlive(bundle);
    yield new WeakRef(bundle);
  }
}
