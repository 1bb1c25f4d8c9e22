// Chameneos: creatures pair off at a mall, and both take the complement of their colours.

import { Actor, type Ref } from "@troupe/actors";
import { CHAMENEOS } from "../savina.ts";
import { deal, Reports } from "./master.ts";

const COLOURS = ["red", "yellow", "blue"] as const;
type Colour = typeof COLOURS[number];

function complement(a: Colour, b: Colour): Colour {
  if (a === b) return a;
  if (a !== "red" && b !== "red") return "red";
  return a !== "yellow" && b !== "yellow" ? "yellow" : "blue";
}

export class Mall extends Actor<Mall> {
  static module = import.meta.url;
  readonly #reports = new Reports(CHAMENEOS);
  #left = 0;
  #waiting?: Ref<Chameneos>;

  run(meetings: number): Promise<number> {
    const { ctx } = this;
    this.#left = meetings;
    const born = deal(
      ctx,
      CHAMENEOS,
      (core, i) => ctx.spawn(Chameneos, { core, args: [ctx.self, COLOURS[i % 3]] }),
    );
    return ctx.later(born.then(() => this.#reports.total));
  }
  arrive(creature: Ref<Chameneos>, colour: Colour): void {
    if (this.#left === 0) creature.tell.fade();
    else if (this.#waiting === undefined) this.#waiting = creature;
    else {
      this.#waiting.tell.meet(creature, colour);
      this.#waiting = undefined;
      this.#left--;
    }
  }
  faded(meetings: number): void {
    this.#reports.add(meetings);
  }
}

export class Chameneos extends Actor<Chameneos> {
  static module = import.meta.url;
  readonly #mall: Ref<Mall>;
  #colour: Colour;
  #meetings = 0;

  constructor(mall: Ref<Mall>, colour: Colour) {
    super();
    this.#mall = mall;
    this.#colour = colour;
  }
  protected override onStart(): void {
    this.#mall.tell.arrive(this.ctx.self, this.#colour);
  }
  meet(other: Ref<Chameneos>, colour: Colour): void {
    const next = complement(this.#colour, colour);
    other.tell.change(next);
    this.change(next);
  }
  change(colour: Colour): void {
    this.#colour = colour;
    this.#meetings++;
    this.#mall.tell.arrive(this.ctx.self, colour);
  }
  fade(): void {
    this.#mall.tell.faded(this.#meetings);
    this.ctx.stop();
  }
}
