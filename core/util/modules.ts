/** What a module exports. One that has not yet run to its end throws for the later names. */
export type ModuleExports = Record<string, unknown>;

/** The URL of a module that waits for `module` to end, has it as `exports`, and then runs `code`. */
export function reexporting(module: string, code = ""): string {
  const source = `export * as exports from ${JSON.stringify(module)}; ${code}`;
  return `data:text/javascript,${encodeURIComponent(source)}`;
}

/**
 * Gives the exports of a module that this thread already has, without waiting for its top-level
 * `await`, which may be waiting for the caller. Deno hands over the program's static imports at
 * once even then. For any other module it gives `undefined`, and `onLoad` hears if it comes later.
 */
export async function peek(
  module: string,
  onLoad?: (exports: ModuleExports) => void,
): Promise<ModuleExports | undefined> {
  let exports: ModuleExports | undefined;
  import(module).then((loaded) => {
    exports = loaded;
    onLoad?.(loaded);
  }, () => {});
  // Imports of a module that is certainly here measure "at once", however busy the machine is.
  for (let round = 0; round < 3 && exports === undefined; round++) await import("node:process");
  return exports;
}
