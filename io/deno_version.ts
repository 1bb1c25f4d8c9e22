// Refuses a Deno that is too old. Entry points import this first, and it imports nothing, so it runs
// before any module can trip over a missing global. Keep to syntax that old versions know.

/** Before this, a server's TLS connections do not end cleanly, and replies can be cut short. */
const OLDEST = "2.9.1";

function isSupported(version: string): boolean {
  const wanted = OLDEST.split(".").map(Number);
  const differences = version.split(".", 3).map((part, index) => parseInt(part) - wanted[index]);
  return (differences.find((difference) => difference !== 0) ?? 0) >= 0;
}

if (typeof Deno === "undefined") {
  throw new Error(`Cannot load Troupe: this is not Deno. Run it with Deno ${OLDEST} or later`);
}
if (!isSupported(Deno.version.deno)) {
  throw new Error(
    `Cannot load Troupe: this is Deno ${Deno.version.deno}, but it needs ${OLDEST} or later. ` +
      "Run `deno upgrade`",
  );
}
