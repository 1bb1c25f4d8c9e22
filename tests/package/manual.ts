// Runs the servers of the manual as a reader would, but on a free port of the loopback.

import { assert } from "@std/assert";
import { startDeno } from "../support/process.ts";
import { read } from "./project.ts";

/** The first block of that language under a heading of a page. */
export function blockOf(page: string, heading: string, language = "ts"): string {
  const section = read(page).split(/^## /m).find((text) => text.startsWith(heading));
  const block = section?.match(new RegExp(`^\`\`\`${language}\\b.*\n([^]*?)^\`\`\`$`, "m"));
  assert(block, `${page} has no ${language} under "${heading}"`);
  return block![1];
}

/** `replace`, for text that must be there. */
export function edit(source: string, from: string | RegExp, to: string): string {
  const edited = source.replace(from, () => to);
  assert(edited !== source, `The program has no ${from}`);
  return edited;
}

/** Saves a server as `main.ts` in that folder, and resolves when it listens. */
export async function startServer(
  folder: string,
  source: string,
  { args = ["run", "-R", "-W", "-N", "main.ts"], env = {} } = {},
) {
  const local = edit(source, /hostname: "[\d.]+", port: 8000/, 'hostname: "127.0.0.1", port: 0');
  Deno.writeTextFileSync(`${folder}/main.ts`, local);
  const process = startDeno(args, { cwd: folder, env, signal: AbortSignal.timeout(120_000) });
  const failed = process.ended.then(() => {
    throw new Error(`The server has ended:\n${process.stderr.entries.join("\n")}`);
  });
  const line = await Promise.race([
    process.stderr.find((line) => line.startsWith("Listening on")),
    failed,
  ]);
  const url = line.match(/http:\/\/[\d.:]+/)![0];
  return {
    ...process,
    url,
    kill: process[Symbol.asyncDispose],
    /** The status and the body of the answer, as in `200 ok`. */
    async call(path: string, init?: RequestInit): Promise<string> {
      const response = await fetch(url + path, init);
      return `${response.status} ${await response.text()}`.trim();
    },
  };
}

export type Server = Awaited<ReturnType<typeof startServer>>;
