import type { Ref } from "@troupe/actors";
import type { Entities } from "@troupe/actors/entities";
import { Dialer, type Network } from "./dialer.ts";
import { diceFor } from "./dice.ts";
import { Driver } from "./driver.ts";
import { heapAfterGc } from "./gauges.ts";
import { ledger } from "./ledger.ts";
import { Hearer } from "./members.ts";
import type { Receiver } from "./sender.ts";
import type { Tally } from "./tally.ts";

/** The run's presence on one core: it brings the ledger, drives, and weighs the heap. */
export class Agent extends Hearer<Agent> {
  static readonly module = import.meta.url;
  static readonly reentrant = true;
  readonly #number: number;
  readonly #watches = new Map<Ref, () => void>();
  #driver: Driver | undefined;

  constructor(memory: SharedArrayBuffer) {
    super();
    this.#number = ledger(memory).newActor();
  }

  protected override onTerminated(ref: Ref): void {
    const end = this.#watches.get(ref);
    if (end === undefined) return ledger().fail(`outcome: the end of ${ref.id} was told twice`);
    this.#watches.delete(ref);
    ledger().count("watched");
    end();
  }

  prepare(
    seed: number,
    veterans: Ref<Receiver>[],
    network: Network,
    tallies: Entities<Tally>,
  ): void {
    const { ctx } = this;
    const dice = diceFor(seed, ctx.core);
    const dialer = new Dialer(ctx, ctx.connect, network, dice);
    this.#driver = new Driver(ctx, dice, veterans, dialer, tallies, (ref) => {
      this.#watches.set(ref, ledger().begin("watch"));
      ctx.watch(ref);
    });
  }

  play(ms: number): Promise<void> {
    return this.#driver!.play(ms);
  }

  hear(firstMessage: number): void {
    ledger().handled(firstMessage + this.ctx.core, this.#number);
  }

  heap(): Promise<number> {
    return heapAfterGc();
  }
}
