import { type Entities, Entity } from "@troupe/actors/entities";
import type { Stock } from "./stock.ts";

type Items = Record<string, number>;

/** One customer's cart. It holds its items until checkout, or until it is left alone too long. */
export class Cart extends Entity<Map<string, number>> {
  static module = import.meta.url;
  readonly #stock: Entities<Stock>;
  readonly #patience: number;
  readonly #items = this.entity.state ?? new Map<string, number>();

  constructor(stock: Entities<Stock>, patience: number) {
    super();
    this.#stock = stock;
    this.#patience = patience;
  }

  items(): Items {
    return Object.fromEntries([...this.#items].filter(([, count]) => count > 0));
  }

  async add(item: string, count: number): Promise<Items> {
    const { ctx, entity } = this;
    const before = this.#items.get(item) ?? 0;
    // No commit spans two entities. With the item noted first, the alarm undoes whatever follows.
    await Promise.all([
      entity.save(this.#items.set(item, before)),
      entity.setAlarm(ctx.now() + this.#patience),
    ]);
    await this.#stock.get(item).ask.hold(entity.key, before + count);
    await entity.save(this.#items.set(item, before + count));
    return this.items();
  }

  async checkOut(): Promise<Items> {
    const bought = this.items();
    for (const [item, count] of this.#items) {
      await this.#stock.get(item).ask.sell(this.entity.key, count);
    }
    this.#items.clear();
    await this.entity.delete();
    return bought;
  }

  protected override async onAlarm(): Promise<void> {
    // Saved first, or after a crash a checkout could sell what is back on the shelf.
    for (const item of this.#items.keys()) this.#items.set(item, 0);
    await this.entity.save(this.#items);
    await this.checkOut();
    this.ctx.log.info("Abandoned, so its items are back in stock");
  }
}
