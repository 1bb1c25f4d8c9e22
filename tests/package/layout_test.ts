import { assert, assertEquals } from "@std/assert";
import { config, entryPoints, filesUnder, importGraph, libraryFiles } from "./package.ts";

const library = libraryFiles();
const programs = filesUnder(["examples", "bench"]);
const graph = await importGraph([...library, ...programs]);

/** The engine's folders. Each may import those before it, and `core/` is its public surface. */
const LAYERS = [
  "util",
  "codec",
  "channel",
  "records",
  "send",
  "actors",
  "deadlock",
  "thread",
  "main",
]
  .map((name) => `core/${name}/`);
const IO = ["io/", "protocols/"];
const ENGINE = [...LAYERS, "core/", ...IO];

/** What each part may import besides itself. A file belongs to the first part that it is under. */
const MAY_IMPORT: Record<string, string[]> = {
  "protocols/": [],
  "io/": ["protocols/"],
  ...Object.fromEntries(LAYERS.map((layer, index) => [
    layer,
    [...LAYERS.slice(0, index), ...index < LAYERS.indexOf("core/actors/") ? [] : IO],
  ])),
  "core/patterns/internals.ts": ["mod.ts", ...ENGINE],
  "core/patterns/": ["mod.ts", "core/patterns/internals.ts"],
  "core/testing/": ["mod.ts", ...ENGINE],
  "core/stored/": ENGINE,
  "core/entities/": ["mod.ts", "core/stored/", ...ENGINE],
  "core/cluster/": ["mod.ts", "core/stored/", "core/entities/", ...ENGINE],
  "core/cli/": ["core/stored/", "core/entities/", "core/cluster/", ...ENGINE],
  "core/tracing/": ENGINE,
  "core/inspector/": ENGINE,
  "core/": ENGINE,
  "mod.ts": ENGINE,
};

function partOf(file: string): string | undefined {
  return Object.keys(MAY_IMPORT).find((part) => file.startsWith(part));
}

function importsOf(files: string[]) {
  const imports = files.flatMap((file) => graph.get(file)!.map((each) => ({ file, ...each })));
  assert(imports.length > files.length);
  return imports;
}

/** One cycle for each import that closes one. */
function cyclesOf(files: string[]): string[] {
  const cycles: string[] = [];
  const finished = new Set<string>();
  const visit = (file: string, path: string[]) => {
    if (path.includes(file)) cycles.push([...path.slice(path.indexOf(file)), file].join(" -> "));
    else if (!finished.has(file)) {
      for (const { target } of graph.get(file) ?? []) visit(target, [...path, file]);
      finished.add(file);
    }
  };
  for (const file of files) visit(file, []);
  return cycles;
}

Deno.test("each part of the library imports only the parts below it", () => {
  const breaches = importsOf(library).filter(({ file, target }) => {
    const from = partOf(file)!;
    return graph.has(target) && ![from, ...MAY_IMPORT[from]].includes(partOf(target)!);
  });
  assertEquals(breaches, []);
});

Deno.test("only the cluster, stored values, schedules, PostgreSQL and tracing import a package", () => {
  const breaches = importsOf(library).filter(({ file, target }) =>
    !graph.has(target) && !target.startsWith("node:") &&
    file !== "core/entities/features/cron.ts" &&
    !file.startsWith("core/entities/stores/postgres/") &&
    !file.startsWith("core/cli/stores/") &&
    !["core/cluster/", "core/stored/", "core/tracing/"].includes(partOf(file)!)
  );
  assertEquals(breaches, []);
});

Deno.test("workflows stand on the public API of entities", () => {
  const folder = "core/entities/workflow/";
  const open = [
    "mod.ts",
    "core/entities/entity.ts",
    "core/entities/types.ts",
    "core/util/",
    folder,
  ];
  const files = library.filter((file) => file.startsWith(folder) && !file.endsWith("internals.ts"));
  const breaches = importsOf(files).filter(({ target }) =>
    graph.has(target) && !open.some((each) => target.startsWith(each))
  );
  assertEquals(breaches, []);
});

Deno.test("no import closes a cycle, not even one of types", () => {
  assertEquals(cyclesOf([...library, ...programs]), []);
});

Deno.test("examples and benchmarks import the package by name", () => {
  const breaches = importsOf(programs).filter(({ specifier, target }) =>
    library.includes(target) && !entryPoints.some((entry) => entry.specifier === specifier)
  );
  assertEquals(breaches, [], `Import from "${config.name}" or one of its entry points`);
});

Deno.test("an example imports nothing from the tests or the benchmarks", () => {
  const examples = filesUnder(["examples"]);
  assertEquals(importsOf(examples).filter(({ target }) => /^(tests|bench)\//.test(target)), []);
});
