import { createHash } from "node:crypto";
import { basename, dirname } from "node:path";
import { projectPath } from "../support/process.ts";
import { config, deno, entryPoints, importGraph, publishedFiles, ROOT } from "./package.ts";

/** The package as `deno publish` uploads it: imports no longer go through the import map. */
async function upload(): Promise<Map<string, string>> {
  const files = await publishedFiles("--no-check", "--allow-slow-types");
  const graph = await importGraph(files.filter((file) => file.endsWith(".ts")));
  return new Map(files.map((file) => {
    let text = Deno.readTextFileSync(projectPath(file));
    for (const { specifier, target } of graph.get(file) ?? []) {
      if (specifier in config.imports) text = text.replaceAll(`"${specifier}"`, `"${target}"`);
    }
    return [`/${file}`, text];
  }));
}

/** Serves the package on loopback as JSR would, for Deno's `JSR_URL`. */
export async function serveRegistry() {
  const { name, version, exports } = config;
  const files = await upload();
  const manifest = Object.fromEntries([...files].map(([path, text]) => [path, {
    size: new Blob([text]).size,
    checksum: `sha256-${createHash("sha256").update(text).digest("hex")}`,
  }]));
  const pages = new Map([
    [`/${name}/meta.json`, JSON.stringify({ latest: version, versions: { [version]: {} } })],
    [`/${name}/${version}_meta.json`, JSON.stringify({ manifest, exports })],
    ...[...files].map(([path, text]) => [`/${name}/${version}${path}`, text] as const),
  ]);
  return serveOnLoopback((path) => pages.get(path));
}

/** Serves the npm packages in this Deno's cache, and `tarballs` by name, for `NPM_CONFIG_REGISTRY`. */
export async function serveNpm(tarballs: Record<string, string> = {}) {
  const all = entryPoints.map(({ file }) => `import "${ROOT}${file}";`).join("");
  const { stdout } = await deno(["info", "--json", `data:text/javascript,${encodeURI(all)}`]);
  const cached: { name: string; localPath: string }[] = Object.values(
    JSON.parse(stdout).npmPackages,
  );
  const registry = serveOnLoopback((path) => {
    const [name, tarball] = decodeURIComponent(path).slice(1).split("/-/");
    const folder = cached.find((each) => each.name === name)?.localPath;
    const packed = tarballs[name];
    if ((packed ?? folder) === undefined) return undefined;
    if (tarball !== undefined) {
      if (packed !== undefined) return Deno.readFileSync(packed);
      return tar("-czf", "-", "-C", dirname(folder!), basename(folder!));
    }
    const manifest = packed === undefined
      ? Deno.readFileSync(`${folder}/package.json`)
      : tar("-xzOf", packed, "package/package.json");
    const { version, dependencies } = JSON.parse(new TextDecoder().decode(manifest));
    const dist: object = { tarball: `${registry.url}${name}/-/package.tgz` };
    const versions = { [version]: { name, version, dependencies, dist } };
    return JSON.stringify({ name, versions, "dist-tags": { latest: version } });
  });
  return registry;
}

function tar(...args: string[]) {
  return new Deno.Command("tar", { args }).outputSync().stdout;
}

/** An HTTP server that records the paths asked for, and answers 404 where it has no page. */
export function serveOnLoopback(pageAt: (path: string) => BodyInit | undefined) {
  const requests: string[] = [];
  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, (request) => {
    const { pathname } = new URL(request.url);
    requests.push(pathname);
    const page = pageAt(pathname);
    if (page === undefined) return new Response("Not found", { status: 404 });
    const type = pathname.endsWith(".ts") ? "text/typescript" : "application/json";
    return new Response(page, { headers: { "content-type": type } });
  });
  return {
    url: `http://127.0.0.1:${server.addr.port}/`,
    requests,
    [Symbol.asyncDispose]: () => server.shutdown(),
  };
}
