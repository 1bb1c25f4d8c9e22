// Runs one echo server. Prints its port, then its resident memory for each line of input, and ends
// when the input does.

import { decodeStream, lines } from "@troupe/actors/protocols";
import { peers, subjects } from "./subjects.ts";

if (import.meta.main) {
  const servers: typeof subjects = { ...peers, ...subjects };
  console.log(`${await servers[Deno.args[0]]()}`);
  for await (const _ of Deno.stdin.readable.pipeThrough(decodeStream(lines()))) {
    console.log(`${Deno.memoryUsage().rss}`);
  }
  Deno.exit();
}
