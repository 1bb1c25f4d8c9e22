// Runs a JavaScript peer in a process of its own: host.ts MODULE CORES
//
// Reads "PROGRAM COUNT BURST" lines, and answers each with "SECONDS RESULT [BYTES]". The
// line "allocated" is answered with the bytes allocated so far.

import { decodeStream, lines } from "@troupe/actors/protocols";
import type { ProgramName, Running } from "./program.ts";

const [module, cores] = Deno.args;
const { programs, allocated }: Running = await (await import(`./${module}`)).start(Number(cores));
console.log("ready");

for await (const line of Deno.stdin.readable.pipeThrough(decodeStream(lines()))) {
  if (line === "allocated") {
    console.log(`${await allocated!()}`);
    continue;
  }
  const [name, count, burst] = line.split(" ");
  let began = NaN, ended = NaN;
  const stopwatch = {
    start: () => began = performance.now(),
    end: () => ended = performance.now(),
  };
  const job = { count: Number(count), burst: Number(burst), stopwatch };
  const result = await programs[name as ProgramName]!(job);
  console.log([(ended - began) / 1000, result].flat().join(" "));
}
// Stopping a million actors in order is not part of any workload.
Deno.exit();
