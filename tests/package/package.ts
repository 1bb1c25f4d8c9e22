import { assertEquals } from "@std/assert";
import { pathToFileURL } from "node:url";
import config from "../../deno.json" with { type: "json" };
import { projectPath, runDeno } from "../support/process.ts";

export { config };

/** The repository's URL, with its closing slash. */
export const ROOT = pathToFileURL(projectPath()).href;

/** Each entry point: how a user imports it, and its file. */
export const entryPoints = Object.entries(config.exports).map(([name, file]) => ({
  specifier: config.name + name.slice(1),
  file: file.slice(2),
}));

/** Runs this Deno, which must succeed. */
export async function deno(args: string[], options?: Deno.CommandOptions) {
  const result = await runDeno(args, options);
  assertEquals(result.code, 0, `deno ${args.join(" ")}\n${result.stdout}${result.stderr}`);
  return result;
}

/** Every file under these folders of the repository that has the extension, sorted. */
export function filesUnder(folders: string[], extension = ".ts"): string[] {
  return folders.flatMap((folder) =>
    [...Deno.readDirSync(projectPath(folder))].flatMap(({ name, isDirectory }) => {
      const path = `${folder}/${name}`;
      if (isDirectory) return filesUnder([path], extension);
      return name.endsWith(extension) ? [path] : [];
    })
  ).sort();
}

/** The library's source files. */
export function libraryFiles(): string[] {
  return ["mod.ts", ...filesUnder(["core", "io", "protocols"])];
}

/** The files that `deno publish` would upload. */
export async function publishedFiles(...flags: string[]): Promise<string[]> {
  const { stderr } = await deno(["publish", "--dry-run", "--allow-dirty", ...flags]);
  return [...stderr.matchAll(/^ +(file:\S+) \(.+\)$/gm)]
    .map(([, url]) => url.slice(ROOT.length))
    .sort();
}

/** An import of code or of types, static or dynamic. */
export interface Import {
  /** As it is written. */
  specifier: string;
  /** A path in the repository, or else a URL. */
  target: string;
}

interface Dependency {
  specifier: string;
  code?: { specifier?: string };
  type?: { specifier?: string };
}

/** What each file of the repository that `roots` reach imports, as Deno resolves it. */
export async function importGraph(roots: string[]): Promise<Map<string, Import[]>> {
  const source = roots.map((file) => `import "${ROOT}${file}";`).join("");
  const { stdout } = await deno(["info", "--json", `data:text/javascript,${encodeURI(source)}`]);
  const modules: { specifier: string; dependencies?: Dependency[] }[] = JSON.parse(stdout).modules;
  const shorten = (url: string) => url.startsWith(ROOT) ? url.slice(ROOT.length) : url;
  return new Map(
    modules.filter(({ specifier }) => specifier.startsWith(ROOT)).map((module) => [
      shorten(module.specifier),
      (module.dependencies ?? []).map(({ specifier, code, type }) => ({
        specifier,
        target: shorten(code?.specifier ?? type?.specifier ?? specifier),
      })),
    ]),
  );
}
