// What fixtures/version_1.db holds. Neither may change: add a fixture with each new version.

import { Money } from "./actors.ts";

const cycle: Record<string, unknown> = { name: "loop" };
cycle.self = cycle;

export const ALARM = 4102444800000.5;

/** By key, under the name "boxes". The key "alarm" also has `ALARM`, and "only an alarm" has only that. */
export const STATES = new Map<string, unknown>([
  ["number", 42],
  ["Number", -0],
  ["null", null],
  ["cart", { items: [{ sku: "tea", count: 2 }], at: new Date(0), note: undefined }],
  ["collections", [new Map([[1n, new Set(["a"])]]), Uint8Array.of(0, 255), /a+/u]],
  ["instance", new Money(10n ** 20n)],
  ["url", new URL("https://example.com/a?b")],
  ["cycle", cycle],
  ["large", "é".repeat(5000)],
  ["caf\u00e9 '\"\0😀", "text \ud800"],
  ["\ud800", true],
  ["alarm", "set"],
]);
