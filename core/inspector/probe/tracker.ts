import type { Cell } from "../../actors/cell.ts";
import type { TurnTracker } from "../../actors/tracker.ts";
import * as counters from "../../records/counters.ts";
import type { Method } from "../../records/method.ts";
import * as slots from "../pulse.ts";

const { ON_STACK, PASSES, RUNNING_ADDRESS, RUNNING_GENERATION } = counters;
const { AWAITING_ACTOR, AWAITING_MARK, AWAITING_SINCE } = slots;

/** Nothing can say whose code runs after an `await`. This keeps the best guess in a pulse. */
export class PulseTracker implements TurnTracker {
  /** How many probes share it. An engine may have several inspectors. */
  probes = 0;
  readonly #pulse: Float64Array;
  readonly #keys: ReturnType<typeof slots.keysIn>;
  readonly #row: Float64Array;

  constructor(memory: slots.ProbeMemory, thread: number, row: Float64Array) {
    this.#pulse = memory.pulses[thread];
    this.#keys = slots.keysIn(memory);
    this.#row = row;
    row[RUNNING_ADDRESS] = row[RUNNING_GENERATION] = row[ON_STACK] = 0;
  }

  expect({ key: actor }: Cell, key: string): void {
    if (!this.#keys.hasName(actor)) this.#keys.setName(actor, key);
  }

  mayGoOn(cell: Cell, method: Method): void {
    const pulse = this.#pulse;
    pulse[AWAITING_MARK] = cell.type!.mark + method.id;
    pulse[AWAITING_ACTOR] = cell.key;
    pulse[AWAITING_SINCE] = this.#row[PASSES];
    // RUNNING now names this turn, also if it has only been resumed.
    this.#row[RUNNING_ADDRESS] = cell.address;
    this.#row[RUNNING_GENERATION] = cell.generation;
  }

  ended(cell: Cell, method: Method): void {
    const pulse = this.#pulse;
    if (pulse[AWAITING_ACTOR] !== cell.key) return;
    if (pulse[AWAITING_MARK] === cell.type!.mark + method.id) pulse[AWAITING_MARK] = 0;
  }
}
