// Runs one server. Prints its port, then "ready" for each line of input, and ends when that does.

import { decodeStream, lines } from "@troupe/actors/protocols";
import { type ServerName, servers } from "./subjects.ts";

if (import.meta.main) {
  console.log(`${await servers[Deno.args[0] as ServerName]()}`);
  for await (const _ of Deno.stdin.readable.pipeThrough(decodeStream(lines()))) {
    console.log("ready");
  }
  Deno.exit();
}
