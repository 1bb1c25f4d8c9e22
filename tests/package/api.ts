import { deno, entryPoints, ROOT } from "./package.ts";
import { type DocNode, linesOf } from "./signatures.ts";

const HEADING =
  "The public API. `deno task api` writes this file, and a test compares it with the code.";

/** The exports of the module at `url`, by name, each as text. */
export async function exportsOf(url: string): Promise<Map<string, string>> {
  const { stdout } = await deno(["doc", "--json", url]);
  const symbols: DocNode[] = JSON.parse(stdout).nodes[url].symbols;
  const exported = symbols.flatMap(({ name, declarations }) => {
    const texts = (declarations as DocNode[])
      .filter(({ declarationKind }) => declarationKind === "export")
      .map((declaration) => linesOf(name, declaration).join("\n  "));
    return texts.length === 0 ? [] : [[name, texts.join("\n")] as const];
  });
  return new Map(exported.sort(([a], [b]) => a < b ? -1 : 1));
}

/** What api.txt should hold. An export of two entry points is spelled out under the smaller. */
export async function listApi(): Promise<string> {
  const entries = await Promise.all(entryPoints.map(async ({ specifier, file }) => ({
    specifier,
    exports: await exportsOf(ROOT + file),
  })));
  const sections = entries.map(({ specifier, exports }) => {
    const smaller = entries.filter((other) => other.exports.size < exports.size);
    const own: string[] = [];
    const shared: string[] = [];
    for (const [name, text] of exports) {
      const home = smaller.find((other) => other.exports.get(name) === text);
      if (home === undefined) own.push(text);
      else shared.push(`${name}, as in ${home.specifier}`);
    }
    return [`# ${specifier}`, ...own, shared.join("\n")].filter(Boolean).join("\n\n");
  });
  return `${[HEADING, ...sections].join("\n\n")}\n`;
}

if (import.meta.main) await Deno.writeTextFile(new URL("api.txt", ROOT), await listApi());
