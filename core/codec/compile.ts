let functionsCompiled = 0;

/**
 * Makes a function that has type feedback of its own, so that V8 treats its property accesses as
 * it would hand-written ones. `source` reaches the keys as `k0`, `k1` and so on, and the entries
 * of `scope` by name. It must hold no text of a user's: that is what the keys are for.
 */
export function compile<F>(
  keys: readonly string[],
  source: string,
  scope: Record<string, unknown> = {},
): F {
  const parameters = [...keys.map((_, index) => `k${index}`), ...Object.keys(scope)];
  // Constants, unlike parameters, can be folded into optimised code.
  const constants = parameters.map((name, index) => `const ${name} = values[${index}];`).join("");
  // The counter keeps V8 from sharing one function, and its feedback, between callers.
  const body = `"use strict"; ${constants} return ${source}; // ${functionsCompiled++}`;
  return new Function("values", body)([...keys.map(intern), ...Object.values(scope)]);
}

/** Read back from an object, a string is interned, and finds a property without being hashed. */
export function intern(key: string): string {
  return Object.keys({ [key]: 0 })[0];
}
