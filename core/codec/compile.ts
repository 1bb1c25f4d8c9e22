let functionsCompiled = 0;

/** False under `--disallow-code-generation-from-strings`. The general codec then does it all. */
export const canCompile: boolean = (() => {
  try {
    return new Function("return true")();
  } catch {
    return false;
  }
})();

/**
 * Makes a function that has type feedback of its own, so that V8 fits it to what it meets as it
 * would hand-written code. `source` reaches the entries of `scope` by name. A user's text gets into
 * it only through `literal`.
 */
export function compile<F>(source: string, scope: Record<string, unknown> = {}): F {
  // Constants, unlike parameters, can be folded into optimised code.
  const constants = `const { ${Object.keys(scope)} } = scope;`;
  // The counter keeps V8 from sharing one function, and its feedback, between callers.
  const body = `"use strict"; ${constants} return ${source}; // ${functionsCompiled++}`;
  return new Function("scope", body)(scope);
}

/** Source for exactly this string. Every JSON string is a string literal of JavaScript. */
export function literal(text: string): string {
  return JSON.stringify(text);
}

/** `v0`, `v1` and so on. */
export function variables(count: number): string[] {
  return Array.from({ length: count }, (_, index) => `v${index}`);
}
