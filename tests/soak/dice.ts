import { seededRandom } from "../../core/testing/random.ts";
import { Dice } from "../testing/chaos/plan.ts";

/** Dice that depend only on `seed` and `stream`. */
export function diceFor(seed: number, stream: number): Dice {
  return new Dice(seededRandom(seed, stream));
}
