import { assertEquals } from "@std/assert";
import { deno, entryPoints, importGraph, ROOT } from "./package.ts";

const OLDEST = "2.9.1";
const CHECK = "io/deno_version.ts";
/** The protocols are pure, and need nothing of Deno. */
const guarded = entryPoints.filter(({ file }) => file !== "protocols/mod.ts");

const refusal = (version: string) =>
  `Cannot load Troupe: this is Deno ${version}, but it needs ${OLDEST} or later. Run \`deno upgrade\``;
const poseAs = (version: string) =>
  `Object.defineProperty(Deno, "version", { value: { ...Deno.version, deno: "${version}" } });`;
const report = (file: string) =>
  `await import("${ROOT}${file}").then(() => "loaded", (error) => error.message).then(console.log);`;

async function linesFrom(...statements: string[]): Promise<string[]> {
  return (await deno(["eval", statements.join("\n")])).stdout.trimEnd().split("\n");
}

Deno.test("an old Deno is refused by each entry point, before a global that it lacks is missed", async () => {
  const forget = ["SuppressedError", "DisposableStack", "Float16Array"]
    .map((name) => `delete globalThis.${name};`);
  for (const { file } of guarded) {
    assertEquals(
      await linesFrom(poseAs("2.1.4"), ...forget, report(file)),
      [refusal("2.1.4")],
      file,
    );
  }
});

Deno.test("the check of the version is the first module that an entry point runs", async () => {
  const graph = await importGraph(guarded.map(({ file }) => file));
  const firstRunBy = (file: string): string => {
    const first = graph.get(file)?.[0];
    return first === undefined ? file : firstRunBy(first.target);
  };
  for (const { file } of guarded) assertEquals(firstRunBy(file), CHECK, file);
});

Deno.test("versions are compared by number, part by part", async () => {
  const old = ["1.46.3", "2.0.0-rc.10", "2.8.13", "2.9.0", "2.9.0+a1b2c3d"];
  const supported = [OLDEST, "2.9.1+a1b2c3d", "2.9.10", "2.10.0", "3.0.0-rc.1", "10.0.0"];
  const tries = [...old, ...supported].map((version, index) =>
    poseAs(version) + report(`${CHECK}?${index}`)
  );
  assertEquals(await linesFrom(...tries), [...old.map(refusal), ...supported.map(() => "loaded")]);
});

Deno.test("another runtime is told that it needs Deno", async () => {
  assertEquals(await linesFrom("delete globalThis.Deno;", report(CHECK)), [
    `Cannot load Troupe: this is not Deno. Run it with Deno ${OLDEST} or later`,
  ]);
});
