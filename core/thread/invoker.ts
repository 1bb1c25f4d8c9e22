import type { Invoker, Method } from "../records/method.ts";
import { COUNT_SHIFT, MANY } from "../records/record.ts";
import { compile } from "../codec/compile.ts";

/** What an invoker gives, having read nothing, for an actor that has no such method. */
export const NO_HANDLER: unique symbol = Symbol("no handler");

const SOURCE = `(cell, dispatcher, at, head) => {
  const actor = cell.instance;
  try { if (typeof actor[k0] !== "function") return NO_HANDLER; } catch { return NO_HANDLER; }
  const count = head >> ${COUNT_SHIFT} & ${MANY};
  // Small integers are read here, with no decoder. See format.ts.
  const words = dispatcher.reader.words;
  if (count === 1 && (words[at] & 1) === 1) return actor[k0](words[at] >> 1);
  if (count === 2 && (words[at] & words[at + 1] & 1) === 1) {
    return actor[k0](words[at] >> 1, words[at + 1] >> 1);
  }
  if (count === 0) return actor[k0]();
  const reader = dispatcher.valuesFor(cell, at);
  if (count === 1) return actor[k0](reader.value());
  if (count === 2) return actor[k0](reader.value(), reader.value());
  return actor[k0](...reader.values(count));
}`;

/** One call site for all methods would look each up by name. With its own, V8 can inline it. */
export function invokerFor(method: Method): Invoker {
  return compile([method.name], SOURCE, { NO_HANDLER });
}
