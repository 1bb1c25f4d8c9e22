// Async context does two jobs here. Each turn starts from a base context, so it sees no store of
// `AsyncLocalStorage` that other code has set. And each turn's context has a mark of its own, which
// is the only way to tell, after an `await`, which turn some code belongs to.

import { AsyncLocalStorage } from "node:async_hooks";

const MARK = Symbol("turn");

/** A captured async context. */
export type AsyncContext = object | undefined;

/** A turn's identity. Where Deno's own switch is used, it is also the turn's whole context. */
export class Mark {
  /** `AsyncLocalStorage` derives a context by copying the properties of the current one. */
  declare readonly [MARK]: Mark;

  /** Set for a turn that goes on after its first call has returned. */
  declare turn?: object;
  /** Set for a turn that is observed, until it ends. */
  declare observer?: object;
  /** Set for a turn of a transactional entity. Gives what takes the messages that it enqueues. */
  declare enqueuer?: () => object;

  // Sets one field only. Every message makes a mark, and a second slows a broadcast by a sixth.
  constructor() {
    this[MARK] = this;
  }
}

interface Switch {
  getAsyncContext(): AsyncContext;
  setAsyncContext(context: AsyncContext): void;
}

type Snapshot = <T>(code: () => T) => T;

const marks = new AsyncLocalStorage<Mark>();
const native = findSwitch();
const { getAsyncContext, setAsyncContext } = native ?? {} as Switch;

/** Whether `enter` and `enterMarked` work. They cost a hundredth of what the public API does. */
export const canSwitch: boolean = native !== undefined;

export const enter: (context: AsyncContext) => void = setAsyncContext;

/** Has no stores. Without the switch, it is the nearest to be had: that of the import. */
export const EMPTY_CONTEXT: AsyncContext = canSwitch ? undefined : captureContext();

export function captureContext(): AsyncContext {
  return native === undefined ? AsyncLocalStorage.snapshot() : getAsyncContext();
}

/**
 * Makes contexts to start turns from: `outer`, and the one store that `within` sets. Deno's own are
 * twenty times as slow to copy, so only that store is taken from them.
 */
export function baseMaker<T>(
  outer: AsyncContext,
  within: (value: T, code: () => AsyncContext) => AsyncContext,
): (value: T) => AsyncContext {
  const blank: Record<string | symbol, unknown> = { ...outer, [MARK]: undefined };
  let key: number | undefined;
  return (value) => {
    const entered = runIn(outer, () => within(value, captureContext));
    if (native === undefined || entered === outer) return entered;
    if (key === undefined || Reflect.get(entered!, key) === undefined) {
      const isNew = (each: string): boolean => Reflect.get(entered!, each) !== blank[each];
      key = Number(Object.keys(entered!).find(isNew));
      blank[key] = undefined;
    }
    const base = { ...blank };
    base[key] = Reflect.get(entered!, key);
    return base;
  };
}

/** Enters `base` with a new mark. */
export function enterMarked(base: AsyncContext): void {
  setAsyncContext(marked(base));
}

/** Calls `code` in `context`, and then puts the caller's back. */
export function runIn<T>(context: AsyncContext, code: () => T): T {
  if (native === undefined) return (context as Snapshot)(code);
  const outer = getAsyncContext();
  setAsyncContext(context);
  try {
    return code();
  } finally {
    setAsyncContext(outer);
  }
}

/** `runIn`, with a new mark. It takes arguments so that a caller needs no closure. */
export function runMarked<A extends unknown[], T>(
  base: AsyncContext,
  code: (...args: A) => T,
  ...args: A
): T {
  if (native === undefined) return runMarkedPublicly(base, code, ...args);
  const outer = getAsyncContext();
  setAsyncContext(marked(base));
  try {
    return code(...args);
  } finally {
    setAsyncContext(outer);
  }
}

function runMarkedPublicly<A extends unknown[], T>(
  base: AsyncContext,
  code: (...args: A) => T,
  ...args: A
): T {
  return runIn(base, () => marks.run(new Mark(), code, ...args));
}

/** The mark of the turn that the running code belongs to, if any. */
export function currentMark(): Mark | undefined {
  return native === undefined ? marks.getStore() : (getAsyncContext() as Mark | undefined)?.[MARK];
}

function marked(base: AsyncContext): AsyncContext {
  return base === undefined ? new Mark() : markedCopy(base);
}

function markedCopy(base: object): Mark {
  const mark = { ...base } as { [MARK]: Mark };
  return mark[MARK] = mark;
}

/** Deno's switch is not public, so it is used only if it does all that is relied on here. */
function findSwitch(): Switch | undefined {
  try {
    const deno = Deno as unknown as { internal: symbol } & Record<symbol, { core: Switch }>;
    const { core } = deno[deno.internal];
    const outer = core.getAsyncContext();
    const mark = new Mark();
    const keepsBoth = (): boolean =>
      marks.getStore() === mark && (core.getAsyncContext() as Mark)[MARK] === mark;
    try {
      core.setAsyncContext(mark);
      return marks.getStore() === undefined && marks.run(mark, keepsBoth) ? core : undefined;
    } finally {
      core.setAsyncContext(outer);
    }
  } catch {
    return undefined;
  }
}
