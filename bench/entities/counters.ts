import { Actor } from "@troupe/actors";
import { Entity } from "@troupe/actors/entities";

export class Counter extends Entity<number> {
  static module = import.meta.url;

  async increment(): Promise<number> {
    const count = this.read() + 1;
    await this.entity.save(count);
    return count;
  }

  read(): number {
    return this.entity.state ?? 0;
  }
}

export class PlainCounter extends Actor {
  static module = import.meta.url;

  #count = 0;

  read(): number {
    return this.#count;
  }
}
