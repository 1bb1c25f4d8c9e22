import { sendable } from "@troupe/actors";
import { Entity } from "@troupe/actors/entities";

export class OutOfStock extends Error {
  constructor(readonly item: string, readonly available: number) {
    super(`Not enough ${item}: ${available} to be had`);
  }
}
sendable(OutOfStock);

interface Shelf {
  readonly available: number;
  /** How many each cart holds. */
  readonly held: ReadonlyMap<string, number>;
}

/** One kind of item. What carts call is safe to repeat, since after a crash they may. */
export class Stock extends Entity<Shelf> {
  static module = import.meta.url;

  available(): number {
    return this.#shelf.available;
  }

  async restock(count: number): Promise<number> {
    await this.entity.save({ ...this.#shelf, available: this.available() + count });
    return this.available();
  }

  /** Makes a cart hold `count` in all; 0 puts its items back. */
  async hold(cart: string, count: number): Promise<void> {
    const most = this.available() + (this.#shelf.held.get(cart) ?? 0);
    if (count > most) throw new OutOfStock(this.entity.key, most);
    await this.#save(most - count, cart, count);
  }

  /** Of what a cart holds, `count` leave the shop, and any more go back. */
  sell(cart: string, count: number): Promise<void> {
    const spare = Math.max(0, (this.#shelf.held.get(cart) ?? 0) - count);
    return this.#save(this.available() + spare, cart, 0);
  }

  get #shelf(): Shelf {
    return this.entity.state ?? { available: 0, held: new Map() };
  }

  #save(available: number, cart: string, count: number): Promise<void> {
    const held = new Map(this.#shelf.held).set(cart, count);
    if (count === 0) held.delete(cart);
    return this.entity.save({ available, held });
  }
}
