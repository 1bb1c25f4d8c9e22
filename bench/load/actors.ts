import { Actor, lines, type Ref } from "@troupe/actors";
import { addUp } from "../peers/programs/program.ts";
import { Adder } from "../peers/programs/troupe_actors.ts";

/** Serves an echo, and notes how late each of a chain of timers runs. */
export class Bystander extends Actor {
  static module = import.meta.url;
  readonly #lateness: number[] = [];

  async open(): Promise<number> {
    const server = await this.ctx.serve("tcp://127.0.0.1:0", {
      protocol: lines(),
      onMessage: (line, connection) => connection.send(line),
    });
    this.#setTimer();
    return server.address.port;
  }

  lateness(): number[] {
    return this.#lateness;
  }

  #setTimer(): void {
    const delay = 1 + Math.random() * 2;
    const due = performance.now() + delay;
    this.ctx.after(delay, () => {
      this.#lateness.push(performance.now() - due);
      this.#setTimer();
    });
  }
}

/** Answers nobody until it is opened. */
export class Gate extends Actor {
  static module = import.meta.url;
  readonly #opened = Promise.withResolvers<number>();

  wait(): Promise<number> {
    return this.ctx.later(this.#opened.promise);
  }
  open(): void {
    this.#opened.resolve(1);
  }
}

/** Has `count` of something alive at once, ends them, and says how many ended. */
export class Hoarder extends Actor {
  static module = import.meta.url;

  async actors(count: number): Promise<number> {
    const children: Ref[] = [];
    while (children.length < count) children.push(await this.ctx.spawn(Adder));
    const stopped = await Promise.all(children.map((child) => child.stop()));
    return stopped.length;
  }

  /** Half are cancelled. The rest are due in a random order, and at once, so that none waits. */
  timers(count: number): Promise<number> {
    const { promise, resolve } = Promise.withResolvers<number>();
    let ended = 0;
    const end = () => ++ended === count && resolve(ended);
    const timers = Array.from({ length: count }, () => this.ctx.after(Math.random(), end));
    for (let index = 0; index < count; index += 2, end()) timers[index].cancel();
    return this.ctx.later(promise);
  }

  async asks(count: number): Promise<number> {
    const gate = await this.ctx.spawn(Gate, { core: this.ctx.cores - 1 });
    const answers = Array.from({ length: count }, () => gate.ask.wait());
    gate.tell.open();
    const answered = addUp(await Promise.all(answers));
    await gate.stop();
    return answered;
  }
}

/** Asks another of its kind, with a thousand in flight. */
export class Asker extends Actor {
  static module = import.meta.url;

  one(): number {
    return 1;
  }

  async run(other: Ref<Asker>, count: number): Promise<number> {
    let answered = 0;
    while (answered < count) {
      answered += addUp(await Promise.all(Array.from({ length: 1000 }, () => other.ask.one())));
    }
    return answered;
  }
}
