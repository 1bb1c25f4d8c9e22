import type { Method } from "../records/method.ts";
import { COUNT_SHIFT, MAIL, METHOD_SHIFT } from "../records/record.ts";
import { compile } from "../codec/compile.ts";
import { PUT_SCOPE, putSource } from "../codec/primitives.ts";
import type { Route } from "./route.ts";

/** Where a tell goes when it has more than a few small values, or its route's shortcut is shut. */
export interface Detours<R extends Route> {
  tellFew(route: R, method: Method, count: number, a: unknown, b: unknown, c: unknown): void;
  tellMany(route: R, method: Method, ...args: unknown[]): void;
}

// Rest parameters would cost an array for each message.
const SOURCE = `function (a, b, c) {
  const count = arguments.length;
  if (count > 3) return tellMany(this, method, ...arguments);
  if (typeof a !== "object") {
    const out = this.writer;
    let at = this.begin(head | count << ${COUNT_SHIFT});
    if (count > 0 && at >= 0) { ${putSource("a")} }
    if (count > 1 && at >= 0) { ${putSource("b")} }
    if (count > 2 && at >= 0) { ${putSource("c")} }
    if (at >= 0) return out.commitShortcut(at, this.id);
  } else if (count === 1 && a !== null && method.flatWriter !== undefined) {
    if (this.tellFlat(head | ${1 << COUNT_SHIFT}, method.flatWriter, a) === true) return;
  }
  tellFew(this, method, count, a, b, c);
}`;

/** Gives what makes `tell.method` for a route. Each method has its own, which V8 fits to its use. */
export function tellerFor<R extends Route>(
  method: Method,
  detours: Detours<R>,
): (route: R) => (...args: unknown[]) => void {
  if (!method.listed) return (route) => (...args) => detours.tellMany(route, method, ...args);
  const head = method.id << METHOD_SHIFT | MAIL;
  const tell = compile<() => void>([], SOURCE, { ...PUT_SCOPE, ...detours, method, head });
  return (route) => tell.bind(route);
}
