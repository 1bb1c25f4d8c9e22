// Philosophers: an arbitrator grants both forks or neither. One who is denied tries again at once.

import { Actor, type Ref } from "@troupe/actors";
import { PHILOSOPHERS } from "../savina.ts";
import { deal, Reports } from "./master.ts";

export class Arbitrator extends Actor<Arbitrator> {
  static module = import.meta.url;
  readonly #taken: boolean[] = Array.from({ length: PHILOSOPHERS }, () => false);
  readonly #reports = new Reports(PHILOSOPHERS);

  run(rounds: number): Promise<number> {
    const { ctx } = this;
    const seated = deal(
      ctx,
      PHILOSOPHERS,
      (core, seat) => ctx.spawn(Philosopher, { core, args: [ctx.self, seat, rounds] }),
    );
    return ctx.later(seated.then(() => this.#reports.total));
  }
  hungry(philosopher: Ref<Philosopher>, seat: number): void {
    const next = (seat + 1) % PHILOSOPHERS;
    if (this.#taken[seat] || this.#taken[next]) return philosopher.tell.denied();
    this.#taken[seat] = this.#taken[next] = true;
    philosopher.tell.eat();
  }
  done(seat: number): void {
    this.#taken[seat] = this.#taken[(seat + 1) % PHILOSOPHERS] = false;
  }
  leave(meals: number): void {
    this.#reports.add(meals);
  }
}

export class Philosopher extends Actor<Philosopher> {
  static module = import.meta.url;
  readonly #arbitrator: Ref<Arbitrator>;
  readonly #seat: number;
  readonly #rounds: number;
  #meals = 0;

  constructor(arbitrator: Ref<Arbitrator>, seat: number, rounds: number) {
    super();
    this.#arbitrator = arbitrator;
    this.#seat = seat;
    this.#rounds = rounds;
  }
  protected override onStart(): void {
    this.#request();
  }
  denied(): void {
    this.#request();
  }
  eat(): void {
    this.#arbitrator.tell.done(this.#seat);
    if (++this.#meals < this.#rounds) return this.#request();
    this.#arbitrator.tell.leave(this.#meals);
    this.ctx.stop();
  }

  #request(): void {
    this.#arbitrator.tell.hungry(this.ctx.self, this.#seat);
  }
}
