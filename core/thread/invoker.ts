import type { Invoker, Method } from "../base/method.ts";
import { compile } from "../mailbox/compile.ts";

/** What an invoker gives, having read nothing, for an actor that has no such method. */
export const NO_HANDLER: unique symbol = Symbol("no handler");

const SOURCE = `(actor, source, count) => {
  try { if (typeof actor[k0] !== "function") return NO_HANDLER; } catch { return NO_HANDLER; }
  if (count === 0) return actor[k0]();
  if (count === 1) return actor[k0](source.value());
  if (count === 2) return actor[k0](source.value(), source.value());
  if (count === 3) return actor[k0](source.value(), source.value(), source.value());
  return actor[k0](...source.values(count));
}`;

/** One call site for all methods would look each up by name. With its own, V8 can inline it. */
export function invokerFor(method: Method): Invoker {
  return compile([method.name], SOURCE, { NO_HANDLER });
}
