import { decodeStream } from "../../protocols/mod.ts";
import { protocol, utf8 } from "./helpers.ts";

function hasOpenssl(): boolean {
  try {
    return new Deno.Command("openssl", { args: ["version"] }).outputSync().success;
  } catch {
    return false;
  }
}

export const ignore = !hasOpenssl();

export function openssl(
  cwd: string,
  command: string,
  stderr: "null" | "piped" = "null",
): Deno.ChildProcess {
  const args = command.split(" ");
  return new Deno.Command("openssl", { cwd, args, stdin: "piped", stdout: "piped", stderr })
    .spawn();
}

/** Gives what it printed as errors. */
export async function runOpenssl(cwd: string, command: string, input = ""): Promise<string> {
  const child = openssl(cwd, command, "piped");
  // It may have been refused, and gone, before it reads.
  await ReadableStream.from([utf8(input)]).pipeTo(child.stdin).catch(() => {});
  return new TextDecoder().decode((await child.output()).stderr);
}

/** Where an `s_server` listens. */
export async function addressOf(server: Deno.ChildProcess): Promise<string> {
  const output = server.stdout.pipeThrough(decodeStream(protocol));
  for await (const line of output.values({ preventCancel: true })) {
    if (line.startsWith("ACCEPT ")) return line.slice("ACCEPT ".length);
  }
  throw new Error("openssl s_server ended before it listened");
}
