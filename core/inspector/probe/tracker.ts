import type { Cell } from "../../actors/cell.ts";
import type { TurnTracker } from "../../actors/turns.ts";
import { PASSES } from "../../records/counters.ts";
import type { Method } from "../../records/method.ts";
import * as slots from "../pulse.ts";

const { AWAITING_ACTOR, AWAITING_MARK, AWAITING_SINCE, BEGUN_ACTOR, BEGUN_MARK, ON_STACK } = slots;

/** Keeps a pulse told of whose code runs. Nothing can say so after an `await`, but it has a guess. */
export class PulseTracker implements TurnTracker {
  /** How many probes share it. An engine may have several inspectors. */
  probes = 0;
  readonly #pulse: Float64Array;
  readonly #row: Float64Array;

  constructor(pulse: Float64Array, row: Float64Array) {
    this.#pulse = pulse;
    this.#row = row;
  }

  began(cell: Cell, method: Method): void {
    const pulse = this.#pulse;
    pulse[BEGUN_MARK] = cell.type!.mark + method.id;
    pulse[BEGUN_ACTOR] = cell.key;
    pulse[ON_STACK] = 1;
  }

  left(): void {
    this.#pulse[ON_STACK] = 0;
  }

  mayGoOn(cell: Cell, method: Method): void {
    const pulse = this.#pulse;
    pulse[AWAITING_MARK] = cell.type!.mark + method.id;
    pulse[AWAITING_ACTOR] = cell.key;
    pulse[AWAITING_SINCE] = this.#row[PASSES];
  }

  ended(cell: Cell, method: Method): void {
    const pulse = this.#pulse;
    if (pulse[AWAITING_ACTOR] !== cell.key) return;
    if (pulse[AWAITING_MARK] === cell.type!.mark + method.id) pulse[AWAITING_MARK] = 0;
  }
}
