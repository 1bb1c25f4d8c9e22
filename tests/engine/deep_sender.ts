import { Actor, type Ref, transfer } from "@troupe/actors";
import { range } from "../support/values.ts";

/** Notes the serial numbers that reach it. */
export class Tally extends Actor {
  static module = import.meta.url;
  #serials: number[] = [];
  #garbled = 0;

  take(serial: number, shape?: number, load?: unknown) {
    this.#serials.push(serial);
    if (shape !== undefined && !Object.values(SHAPES)[shape].isWhole(load as never, serial)) {
      this.#garbled++;
    }
  }
  echo() {}
  collect() {
    return { serials: this.#serials.splice(0), garbled: this.#garbled };
  }
}

export class Newborn extends Actor {
  static module = import.meta.url;

  constructor(tally: Ref<Tally>, serial: number) {
    super();
    tally.tell.take(serial);
  }
}

const shape = <T>(make: (serial: number) => T, isWhole: (load: T, serial: number) => boolean) => (
  { make, isWhole }
);
const bytes = (length: number) =>
  shape((n) => new Uint8Array(length).fill(n), (load, n) => load[length - 1] === (n & 255));

export const SHAPES = {
  small: shape((n) => n / 2, (load, n) => load === n / 2),
  nested: shape(
    (n) => ({ order: { lines: [{ n }], tags: new Map([["n", [n]]]) } }),
    ({ order }, n) => order.lines[0].n === n && order.tags.get("n")![0] === n,
  ),
  /** Soon fills the ring, if its receiver is not reading. */
  text: shape((n) => `${n}`.padEnd(20_000), (load, n) => load === `${n}`.padEnd(20_000)),
  attached: bytes(40_000),
  /** Too long for the ring. */
  oversized: shape((n) => `${n}`.padEnd(300_000), (load, n) => Number(load) === n),
  cloned: shape((n) => new Blob([new Uint8Array(n)]), (load, n) => load.size === n),
  moved: shape((n) => transfer(new ArrayBuffer(n + 1)), (load, n) => load.byteLength === n + 1),
};
export type Shape = keyof typeof SHAPES;

export type Way = "tell" | "ask" | "forward" | "broadcast" | "spawn" | "log" | "ready" | "timer";

/** Calls `attempt` with no stack left, and then with more and more, until it has returned `times`. */
function fromTheBrink(attempt: () => void, times: number) {
  const descend = (): void => {
    try {
      descend();
    } catch {
      // The brink.
    }
    if (times === 0) return;
    attempt();
    times--;
  };
  descend();
}

export interface Plan {
  way: Way;
  shape: Shape;
  /** The first is the target. A broadcast reaches them all. */
  tallies: Ref<Tally>[];
  /** How many sends come first with room to spare, to have V8 optimise the code. */
  warmUp: number;
  descents: number;
}

interface Report {
  /** How many sends threw or rejected. */
  failed: number;
  /** The serial numbers of the others. */
  sent: number[];
  /** The names of the errors that sends rejected with. */
  rejections: string[];
}

export class DeepSender extends Actor {
  static module = import.meta.url;
  #report: Promise<Report> | undefined;

  /** To be told, since a forward would take an ask's answer with it. */
  send(plan: Plan) {
    this.#report = this.#send(plan);
  }
  report() {
    return this.ctx.later(this.#report!);
  }

  async #send({ way, shape, tallies, warmUp, descents }: Plan): Promise<Report> {
    const [tally] = tallies;
    const { ctx } = this;
    // A number, so that a small message is written by compiled code alone.
    const index = Object.keys(SHAPES).indexOf(shape);
    const send = ({
      tell: (n, load) => tally.tell.take(n, index, load),
      ask: (n, load) => tally.ask.take(n, index, load),
      forward: (n, load) => ctx.forward(tally).take(n, index, load),
      broadcast: (n, load) => ctx.broadcast(Tally).take(n, index, load),
      spawn: (n) => ctx.spawn(Newborn, { core: tally.core, args: [tally, n] }),
      log: (n, load) => ctx.log.debug("deep", n, load),
      ready: () => tally.ready(),
      timer: (n) => ctx.after(0, () => tally.tell.take(n)),
    } satisfies Record<Way, (serial: number, load: unknown) => unknown>)[way];
    const { make } = SHAPES[shape];
    const outcomes: { serial: number; outcome: unknown }[] = [];
    let attempts = 0;
    const attempt = () => {
      // Made first, since nothing may need the stack once the send has returned.
      const entry = { serial: attempts++, outcome: undefined as unknown };
      entry.outcome = send(entry.serial, make(entry.serial));
      outcomes[outcomes.length] = entry;
    };
    for (let n = 0; n < warmUp; n++) attempt();
    // These give a rejected promise where the others throw.
    const times = way === "ask" || way === "spawn" ? 80 : 2;
    for (const descent of range(descents)) {
      // Spare arguments shift the stack a word at a time.
      Reflect.apply(fromTheBrink, undefined, [attempt, times, ...range(descent % 16)]);
    }
    const settled = await Promise.allSettled(outcomes.map(({ outcome }) => outcome));
    await new Promise<void>((resolve) => ctx.after(1, resolve));
    // Each of these follows the mail that went the same way.
    await Promise.all([...tallies.map((each) => each.ask.echo()), ctx.lookup(Tally, "nobody")]);
    const sent = outcomes.filter((_, index) => settled[index].status === "fulfilled");
    const errors = settled.flatMap((each) => each.status === "rejected" ? [each.reason] : []);
    return {
      failed: attempts - sent.length,
      sent: sent.map(({ serial }) => serial),
      rejections: [...new Set(errors.map(({ name }) => name))],
    };
  }
}
