import { canCompile, compile, variables } from "../codec/compile.ts";
import { PUT_SCOPE, putSource } from "../codec/inline.ts";
import { SMALL_WORDS } from "../codec/primitives.ts";
import { Slot } from "../codec/shapes.ts";
import { MAX_ARITY, type Method } from "../records/method.ts";
import { COUNT_SHIFT, HEADER_WORDS, METHOD_SHIFT } from "../records/record.ts";
import type { Route } from "./route.ts";

/** Writes one record of a method by the route `this`. If it throws, nothing is sent. */
export type Write = (this: Route, kind: number, ticket: number, ...values: unknown[]) => void;

/**
 * Writes the requests of one method, or its answers. It is compiled for as many values as it has
 * been seen to carry, and has a slot for each, which learns their shapes.
 */
export class MethodWriter {
  write: Write;
  /** Called when `write` has been replaced. The old one goes on working. */
  onCompiled: (() => void) | undefined = undefined;
  readonly #method: Method;
  readonly #slots: Slot[] = [];
  readonly #general: Write;
  #arity = -1;

  constructor(method: Method) {
    const fitTo = canCompile && method.listed ? this.#fitTo.bind(this) : undefined;
    const slots = this.#slots;
    this.#method = method;
    this.write = this.#general = function (kind, ticket, ...values): void {
      fitTo?.(values.length);
      this.send(method, kind, ticket, values, slots);
    };
  }

  #fitTo(arity: number): void {
    if (arity <= this.#arity || arity > MAX_ARITY) return;
    const method = this.#method;
    const slots = this.#slots;
    while (slots.length < arity) slots.push(new Slot());
    const scope = { ...PUT_SCOPE, general: this.#general, method, slots };
    this.write = compile(sourceFor(method, arity), scope);
    this.onCompiled?.();
    this.#arity = arity;
  }
}

const requestWriters: MethodWriter[] = [];
const answerWriters: MethodWriter[] = [];

export function requestWriter(method: Method): MethodWriter {
  if (method.listed === false) return new MethodWriter(method);
  return requestWriters[method.id] ??= new MethodWriter(method);
}

export function answerWriter(method: Method): MethodWriter {
  if (method.listed === false) return new MethodWriter(method);
  return answerWriters[method.id] ??= new MethodWriter(method);
}

function sourceFor(method: Method, arity: number): string {
  const values = variables(arity);
  const puts = values.map((_, index) =>
    `if (count > ${index}) { ${putSource(index, (arity - index - 1) * SMALL_WORDS)} }`
  );
  // A rest parameter would cost an array for each message.
  return `function writeRecord(kind, ticket, ${values}) {
    const count = arguments.length - 2;
    const head = ${method.id << METHOD_SHIFT} | count << ${COUNT_SHIFT} | kind;
    let at = count > ${arity} ? -1 : this.begin(head, ticket, ${
    HEADER_WORDS + arity * SMALL_WORDS
  });
    if (at >= 0) {
      const sink = this, out = this.out;
      try {
        ${puts.join("")}
        if (this.commit(at, ticket) === true) return;
      } catch (error) {
        this.encoder.busy = false;
        throw this.abandon(error, method, kind, [${values}]);
      }
    }
    general.apply(this, arguments);
  }`;
}
