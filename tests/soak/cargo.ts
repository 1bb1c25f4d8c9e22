import { transfer } from "@troupe/actors";
import type { Dice } from "../testing/chaos/plan.ts";
import { ledger } from "./ledger.ts";

/** What a message carries. It is made from the message's number, so any receiver can check it. */
export type Cargo = undefined | string | ArrayBuffer | Uint8Array | Record<string, number>;

const MIB = 2 ** 20;
/** Arrays in the upper part of the last range travel beside the ring. */
const SIZES = [40, 40, 400, 400, 9000, 9000, 40_000];

/** Mostly small, and now and then several times the size of a ring. */
export function cargoFor(message: number, dice: Dice): Cargo {
  const roll = dice.random();
  if (roll < 0.5) return undefined;
  // Ever new keys, which no cache of shapes or names may keep.
  if (roll < 0.7) return { [`key${dice.below(dice.pick([4, 1e9]))}`]: message };
  const large = roll > 0.9985;
  if (large) ledger().count("large");
  const length = 1 + (large ? MIB + dice.below(3 * MIB) : dice.below(dice.pick(SIZES)));
  if (dice.chance(0.4)) return letterOf(message).repeat(length);
  const bytes = new Uint8Array(length).fill(message);
  if (!dice.chance(large ? 0.5 : 0.05)) return bytes;
  ledger().count("transferred");
  return transfer(bytes.buffer);
}

export function checkCargo(message: number, cargo: Cargo): void {
  if (!isIntact(message, cargo)) ledger().fail(`values: message ${message} arrived damaged`);
}

function isIntact(message: number, cargo: Cargo): boolean {
  if (cargo === undefined) return true;
  if (cargo instanceof ArrayBuffer) return isIntact(message, new Uint8Array(cargo));
  if (typeof cargo === "string") return cargo === letterOf(message).repeat(cargo.length || 1);
  if (!(cargo instanceof Uint8Array)) return Object.values(cargo)[0] === message;
  for (let at = cargo.length - 1; at > 0; at -= 61) if (cargo[at] !== cargo[0]) return false;
  return cargo[0] === message % 256;
}

function letterOf(message: number): string {
  return "abcdefgéжλ語"[message % 11];
}
