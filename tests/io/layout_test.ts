import { assert, assertEquals } from "@std/assert";
import { importGraph, libraryFiles } from "../package/package.ts";

/** Each may import from those before it. The first is the files that all of them share. */
const ORDER = ["io/", "io/transport/", "io/connection/", "io/server/", "io/client/", "io/watch/"];
/** These put the folders together. */
const ENTRY_POINTS = ["io/mod.ts", "io/openers.ts", "io/owned.ts", "io/standalone.ts"];

const rankOf = (file: string) =>
  ENTRY_POINTS.includes(file) ? ORDER.length : ORDER.findLastIndex((part) => file.startsWith(part));

Deno.test("each folder of io imports only from those before it", async () => {
  const files = libraryFiles().filter((file) => file.startsWith("io/"));
  const graph = await importGraph(files);
  const imports = files.flatMap((file) => graph.get(file)!.map(({ target }) => [file, target]));
  assert(imports.length > files.length);
  assertEquals(imports.filter(([file, target]) => rankOf(target) > rankOf(file)), []);
});
