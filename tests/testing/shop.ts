import { Actor, type Engine, type Ref } from "@troupe/actors";

export class Stock extends Actor {
  static module = import.meta.url;
  #units = 0;
  add(units: number): void {
    this.#units += units;
  }
  units(): number {
    return this.#units;
  }
}

export class Supplier extends Actor {
  static module = import.meta.url;
  /** The planted race: it answers when it has told the stock, not when the stock has heard. */
  deliver(stock: Ref<Stock>): void {
    stock.tell.add(1);
  }
  async deliverSurely(stock: Ref<Stock>): Promise<void> {
    await stock.ask.add(1);
  }
}

export class Auditor extends Actor {
  static module = import.meta.url;
  count(stock: Ref<Stock>): Promise<number> {
    return stock.ask.units();
  }
}

/** Orders one unit, and fails if it is not in stock by the time that the order is confirmed. */
export async function order(engine: Engine, how: "deliver" | "deliverSurely"): Promise<void> {
  const stock = await engine.spawn(Stock, { core: 0 });
  const supplier = await engine.spawn(Supplier, { core: 0 });
  const auditor = await engine.spawn(Auditor, { core: 1 });
  await supplier.ask[how](stock);
  if (await auditor.ask.count(stock) !== 1) throw new Error("The unit is not in stock");
}
