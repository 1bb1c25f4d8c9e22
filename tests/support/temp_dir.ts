/** A folder that is removed with all it holds when disposed of. */
export function tempDir(prefix = "troupe-") {
  const path = Deno.realPathSync(Deno.makeTempDirSync({ prefix }));
  return { path, [Symbol.dispose]: () => Deno.removeSync(path, { recursive: true }) };
}
