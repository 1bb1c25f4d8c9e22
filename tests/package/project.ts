import { projectPath } from "../support/process.ts";
import { tempDir } from "../support/temp_dir.ts";
import { config, ROOT } from "./package.ts";

export const read = (file: string) => Deno.readTextFileSync(projectPath(file));

/** A user's project that links the package, so none of this repository's settings apply. */
export function newProject() {
  const dir = tempDir();
  const settings = { links: [ROOT], imports: config.imports };
  Deno.writeTextFileSync(`${dir.path}/deno.json`, JSON.stringify(settings));
  // A lock file that already knows of the link keeps Deno from asking npm again.
  const lock = JSON.parse(read("deno.lock"));
  lock.workspace.links = { [`jsr:${config.name}@${config.version}`]: { ...lock.workspace } };
  Deno.writeTextFileSync(`${dir.path}/deno.lock`, JSON.stringify(lock));
  const write = (place: string, source: string): string => {
    const file = `${place.replaceAll(/\W/g, "_")}.ts`;
    Deno.writeTextFileSync(`${dir.path}/${file}`, source);
    return file;
  };
  return { ...dir, write };
}
