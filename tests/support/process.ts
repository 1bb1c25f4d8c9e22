import { TextLineStream } from "@std/streams";
import { fileURLToPath } from "node:url";
import { Recording } from "./engine.ts";

/** The path of a file in the repository. */
export function projectPath(relative = ""): string {
  return fileURLToPath(new URL(`../../${relative}`, import.meta.url));
}

/** Runs this Deno to its end, in the repository unless `options` say otherwise. */
export async function runDeno(args: string[], options: Deno.CommandOptions = {}) {
  const env = { NO_COLOR: "1", ...options.env };
  const command = new Deno.Command(Deno.execPath(), { cwd: projectPath(), ...options, args, env });
  const { code, stdout, stderr } = await command.output();
  const decoder = new TextDecoder();
  return { code, stdout: decoder.decode(stdout), stderr: decoder.decode(stderr) };
}

/** Starts a program whose lines a test can wait for. Disposing of it kills it. */
export function startProcess(program: string, args: string[], options: Deno.CommandOptions = {}) {
  const child = new Deno.Command(program, {
    cwd: projectPath(),
    stdin: "null",
    ...options,
    args,
    env: { NO_COLOR: "1", ...options.env },
    stdout: "piped",
    stderr: "piped",
  }).spawn();
  const stdout = new Recording<string>();
  const stderr = new Recording<string>();
  const record = async (stream: ReadableStream<BufferSource>, into: Recording<string>) => {
    const lines = stream.pipeThrough(new TextDecoderStream()).pipeThrough(new TextLineStream());
    for await (const line of lines as ReadableStream<string>) into.add(line);
  };
  const ended = Promise.all([
    child.status,
    record(child.stdout, stdout),
    record(child.stderr, stderr),
  ])
    .then(([status]) => status);
  return {
    child,
    stdout,
    stderr,
    /** Its status, once all its output has been recorded. */
    ended,
    async [Symbol.asyncDispose]() {
      try {
        child.kill("SIGKILL");
      } catch {
        // It has ended by itself.
      }
      await ended;
    },
  };
}

/** `startProcess` for this Deno. */
export function startDeno(args: string[], options: Deno.CommandOptions = {}) {
  return startProcess(Deno.execPath(), args, options);
}
