import { canCompile, compile, literal, variables } from "../codec/compile.ts";
import { getSource } from "../codec/inline.ts";
import type { Invoker, Method } from "../records/method.ts";
import { canSwitch } from "../util/async_context.ts";

const BEFORE_DECODING = "dispatcher.handles.holder = cell;";
const AFTER_DECODING = "if (decoder.problem !== undefined) return NO_HANDLER;";

/** What an invoker gives for an actor that has no such method, or cannot take the arguments. */
export const NO_HANDLER: unique symbol = Symbol("no handler");

/**
 * Compiles the reader of a method's messages with `count` arguments, if this Deno allows. It takes
 * them from the ring into the parameters, and goes on with any like tells that follow. With a call
 * site of its own, V8 can inline the handler.
 */
export function invokerFor(method: Method, count: number): Invoker | undefined {
  if (!canCompile || !canSwitch) return undefined;
  const name = literal(method.name);
  const values = variables(count);
  const source = `function invoke(cell, dispatcher, at, head) {
    const decoder = dispatcher.reader, words = decoder.words;
    let word, result;
    do {
      const actor = cell.instance;
      try { if (typeof actor[${name}] !== "function") return NO_HANDLER; } catch { return NO_HANDLER; }
      ${values.map((_, index) => getSource(index, BEFORE_DECODING, AFTER_DECODING)).join("")}
      result = actor[${name}](${values});
    } while (result === undefined && dispatcher.runLeft !== 0 && (at = dispatcher.nextInRun(cell, head)) >= 0);
    return result;
  }`;
  return compile(source, { NO_HANDLER });
}
