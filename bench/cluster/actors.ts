import { Actor, type Ref } from "@troupe/actors";
import { type Entities, Entity } from "@troupe/actors/entities";

/** The far end. */
export class Responder extends Actor {
  static module = import.meta.url;
  #sum = 0;

  echo(n: number): number {
    return n;
  }

  add(n: number): void {
    this.#sum += n;
  }

  takeSum(): number {
    const sum = this.#sum;
    this.#sum = 0;
    return sum;
  }
}

/** The far end, as an entity. */
export class Tally extends Entity<number> {
  static module = import.meta.url;

  echo(n: number): number {
    return n;
  }

  async put(n: number): Promise<number> {
    await this.entity.save(n);
    return n;
  }
}

/** The workloads. Each gives the sum of the numbers that got through. */
export const workloads = {
  async ask(to: { ask: { echo(n: number): Promise<number> } }, count: number): Promise<number> {
    let sum = 0;
    for (let n = 0; n < count; n++) sum += await to.ask.echo(n);
    return sum;
  },
  async tell(to: Ref<Responder>, count: number): Promise<number> {
    for (let n = 0; n < count; n++) {
      await to.ready();
      to.tell.add(n);
    }
    return await to.ask.takeSum();
  },
};

/** Runs a workload from a core. */
export class Driver extends Actor {
  static module = import.meta.url;

  run(workload: keyof typeof workloads, to: Ref<Responder>, count: number): Promise<number> {
    return workloads[workload](to, count);
  }

  askEntity(tallies: Entities<Tally>, count: number): Promise<number> {
    return workloads.ask(tallies.get("echo"), count);
  }
}
