import { assertEquals } from "@std/assert";
import { deno, entryPoints, importGraph, libraryFiles, publishedFiles } from "./package.ts";

Deno.test("the package has no slow types, and ships the library, README and LICENSE alone", async () => {
  const reached = await importGraph(entryPoints.map(({ file }) => file));
  const expected = ["LICENSE", "README.md", "deno.json", ...reached.keys()];
  assertEquals(await publishedFiles(), expected.sort());
  assertEquals([...reached.keys()].sort(), libraryFiles().sort());
});

Deno.test("every export of every entry point is documented, in public types", async () => {
  const { stderr } = await deno(["doc", "--lint", ...entryPoints.map(({ file }) => file)]);
  assertEquals(stderr.match(/^Checked (\d+) files$/m)?.[1], String(entryPoints.length));
});
