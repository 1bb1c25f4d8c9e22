/**
 * Whether a test must be left out because a program from a Debian package is absent. It says so;
 * with CI=true it throws instead.
 */
export function lacks(program: string, debianPackage: string): boolean {
  try {
    new Deno.Command(program, { args: ["--version"], stdout: "null", stderr: "null" }).outputSync();
    return false;
  } catch (error) {
    if (!(error instanceof Deno.errors.NotFound)) throw error;
  }
  const message = `${program} is not installed (apt-get install ${debianPackage})`;
  if (Deno.env.get("CI") === "true") throw new Error(message);
  console.warn(`Leaving out the tests that need it: ${message}`);
  return true;
}
