import { Entity, type StepAttempt, Workflow } from "@troupe/actors/entities";
import { charge, Payment } from "./payment.ts";
import { Stock } from "./stock.ts";

const CENTS_EACH = 250;

export type Status = "pending" | "paid" | "declined" | "out of stock";

export interface Purchase {
  readonly customer: string;
  readonly item: string;
  readonly count: number;
  readonly card: string;
}

export interface Placed extends Purchase {
  readonly id: string;
  readonly cents: number;
  readonly placedAt: Date;
  readonly status: Status;
}

/** The record of one order. It is listed by time under its customer, and as unpaid until paid. */
export class Order extends Entity<Placed> {
  static module = import.meta.url;
  static transactional = true;

  /** All this is one commit, so no order is ever without its checkout. */
  place(purchase: Purchase): Placed {
    const { entity } = this;
    // Within a week, a repeat gets the first answer and does not come here.
    if (entity.state) {
      const error = new TypeError("The idempotency key is that of an old order");
      throw Object.assign(error, { code: "IDEMPOTENCY_KEY_REUSED" });
    }
    const placedAt = new Date(this.ctx.now());
    const cents = purchase.count * CENTS_EACH;
    const order: Placed = { id: entity.key, ...purchase, cents, placedAt, status: "pending" };
    entity.save(order);
    entity.index(`by ${order.customer}`, placedAt);
    entity.index("unpaid", placedAt);
    entity.lookup(Checkout, "checkouts").get(order.id).enqueue.start(order);
    return order;
  }

  settle(status: Status): void {
    this.entity.save({ ...this.entity.state!, status });
    if (status === "paid") this.entity.index("unpaid", undefined);
  }
}

/** Takes one order to its end, whatever is killed on the way. */
export class Checkout extends Workflow<Placed> {
  static module = import.meta.url;

  protected async run(order: Placed): Promise<void> {
    const status = await this.#buy(order);
    const record = this.entity.lookup(Order, "orders").get(order.id);
    await this.#step("settle", () => record.ask.settle(status));
  }

  // A step may run twice, so each passes its `id` on as an idempotency key.
  async #buy({ id: order, item, count, card, cents }: Placed): Promise<Status> {
    const stock = this.entity.lookup(Stock, "stock").get(item);
    const payment = this.entity.lookup(Payment, "payments").get(order);

    const reserved = await this.#step(
      "reserve",
      ({ id }) => stock.with({ idempotencyKey: id }).ask.take(count),
    );
    if (!reserved) return "out of stock";

    const paid = await this.#step("charge", ({ id }) => charge(payment, card, cents, id));
    if (paid) return "paid";

    await this.#step("release", ({ id }) => stock.with({ idempotencyKey: id }).ask.add(count));
    return "declined";
  }

  /** An error does not say whether the card was charged. So a step goes on until it is answered. */
  #step<T>(name: string, fn: (attempt: StepAttempt) => Promise<T>): Promise<T> {
    return this.workflow.step(name, fn, { attempts: Infinity, backoff: 20 });
  }
}
