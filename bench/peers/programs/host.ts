// Runs a JavaScript peer in a process of its own: host.ts MODULE CORES
//
// Reads "PROGRAM COUNT BURST" lines, and answers each with "SECONDS RESULT [BYTES]".

import { decodeStream, lines } from "@troupe/actors/protocols";
import type { ProgramName, Running } from "./program.ts";

const [module, cores] = Deno.args;
const { programs }: Running = await (await import(`./${module}`)).start(Number(cores));
console.log("ready");

for await (const line of Deno.stdin.readable.pipeThrough(decodeStream(lines()))) {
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
