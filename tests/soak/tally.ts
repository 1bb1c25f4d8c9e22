import type { Runtime } from "@troupe/actors";
import { type Entities, Entity } from "@troupe/actors/entities";
import type { Dice } from "../testing/chaos/plan.ts";
import { ledger, planted } from "./ledger.ts";

/** Keys that are used over and over. */
export const TALLIES = 64;
const LANES = 4;

type Deed = "read" | "add" | "add later" | "throw" | "stop" | "alarm" | "delete";

/** Counts its saves twice, in its state and in shared memory, and compares them at each start. */
export class Tally extends Entity<number> {
  static readonly module = import.meta.url;
  /** By key: 1 while it has an instance, the saves that have resolved, and its ledger number. */
  readonly #books: Int32Array;

  constructor(books: Int32Array) {
    super();
    const { key, state = 0 } = this.entity;
    // Other keys are used once, and must leave nothing behind.
    this.#books = key.startsWith("once") ? new Int32Array(3) : books.subarray(3 * Number(key));
    this.#books[2] ||= ledger().newActor();
    if (Atomics.exchange(this.#books, 0, 1) === 1) ledger().fail(`entity: ${key} is there twice`);
    const saved = Atomics.load(this.#books, 1);
    if (state !== saved) ledger().fail(`entity: ${key} has ${state} of its ${saved} saves`);
    if (state > 0) ledger().count("entity reloaded");
  }

  protected override onStop(): void {
    Atomics.store(this.#books, 0, 0);
  }

  protected override onAlarm(): void {
    ledger().count("alarm");
  }

  work(message: number, deed: Deed): unknown {
    const { ctx, entity } = this;
    ledger().handled(message, this.#books[2]);
    if (deed === "throw") throw planted("an entity's handler");
    if (deed === "add") return this.#add();
    if (deed === "add later") return ctx.later(this.#add());
    if (deed === "alarm") return entity.setAlarm(ctx.now() + 5);
    if (deed === "delete") return entity.save(1).then(() => entity.delete());
    if (deed === "stop") ctx.stop();
  }

  async #add(): Promise<void> {
    await this.entity.save((this.entity.state ?? 0) + 1);
    Atomics.add(this.#books, 1, 1);
    ledger().count("saved");
  }
}

/** Calls entities until `goOn` says no more. */
export async function useTallies(
  runtime: Runtime,
  tallies: Entities<Tally>,
  dice: Dice,
  goOn: () => boolean,
): Promise<void> {
  const deeds: Deed[] = ["read", "add", "add", "add", "add later", "throw", "stop", "alarm"];
  await Promise.all(Array.from({ length: LANES }, async () => {
    const sender = ledger().newActor();
    while (goOn()) {
      const once = dice.chance(0.2);
      const tally = tallies.get(once ? `once ${ledger().newActor()}` : `${dice.below(TALLIES)}`);
      if (!once) tally.tell.work(ledger().send(sender), dice.pick(deeds));
      const deed = once ? "delete" : dice.pick(deeds);
      // A stop ends what goes on behind `later`.
      const allowed = deed === "add later" ? ["stopped" as const] : [];
      await ledger().follow("ask", () => tally.ask.work(ledger().send(sender), deed), allowed);
      if (dice.chance(0.1)) await runtime.sleep(dice.below(10));
    }
  }));
}
