// Hands an actor its context without a constructor parameter, which every subclass would have to
// pass on.

let waiting: object | undefined;

/** Makes an instance whose `ctx` is `context`. */
export function construct(
  Class: new (...args: unknown[]) => object,
  args: unknown[],
  context: object,
): object {
  waiting = context;
  try {
    return new Class(...args);
  } finally {
    waiting = undefined;
  }
}

/** Gives the actor under construction its context. */
export function takeContext(actor: object): object {
  const context = waiting;
  waiting = undefined;
  if (context !== undefined) return context;
  const { name } = actor.constructor;
  throw new TypeError(
    `Cannot construct "${name}" with new: an actor needs an engine, so use spawn(${name}, { args })`,
  );
}
