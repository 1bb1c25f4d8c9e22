// Fibonacci: each term is an actor, which tells its parent the sum of its two children's.

import { Actor, type Ref } from "@troupe/actors";
import { coreOfBranch } from "../program.ts";
import { Reports } from "./master.ts";

type Parent = Ref<{ response(value: number): void }>;

export class Fibonacci extends Actor<Fibonacci> {
  static module = import.meta.url;
  static reentrant = true;
  readonly #reports = new Reports(1);

  async run(n: number): Promise<number> {
    const root = await this.ctx.spawn(Term, { args: [this.ctx.self] });
    root.tell.request(n);
    return await this.#reports.total;
  }
  response(value: number): void {
    this.#reports.add(value);
  }
}

export class Term extends Actor<Term> {
  static module = import.meta.url;
  readonly #parent: Parent;
  #first?: number;

  constructor(parent: Parent) {
    super();
    this.#parent = parent;
  }
  async request(n: number): Promise<void> {
    if (n <= 2) return this.#finish(1);
    const { ctx } = this;
    const [left, right] = await Promise.all([
      ctx.spawn(Term, { args: [ctx.self] }),
      ctx.spawn(Term, { args: [ctx.self], core: coreOfBranch(ctx, n) }),
    ]);
    left.tell.request(n - 1);
    right.tell.request(n - 2);
  }
  response(value: number): void {
    if (this.#first === undefined) this.#first = value;
    else this.#finish(this.#first + value);
  }

  #finish(value: number): void {
    this.#parent.tell.response(value);
    this.ctx.stop();
  }
}
