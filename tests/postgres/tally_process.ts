// A process for the tests to kill or freeze. For each line that it reads, it adds 1 to that key, and
// prints the outcome.

import { TextLineStream } from "@std/streams";
import { Engine } from "@troupe/actors";
import { openTallies } from "./tally.ts";

await using engine = await Engine.start({ cores: 1, modules: [] });
const tallies = await openTallies(engine, Deno.args[0]);
void tallies.closed.then(() => console.log("closed"));
console.log("open");
const lines = Deno.stdin.readable.pipeThrough(new TextDecoderStream())
  .pipeThrough(new TextLineStream());
for await (const key of lines as ReadableStream<string>) {
  void tallies.get(key).ask.add(1).then(String, () => "refused")
    .then((outcome) => console.log(key, outcome));
}
