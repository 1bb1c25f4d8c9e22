// An engine, traced or not, that answers each line of a `Job` with its asks a second.

import { Engine } from "@troupe/actors";
import { decodeStream, lines } from "@troupe/actors/protocols";
import { trace } from "@troupe/actors/tracing";
import { Adder, Asker, type Job } from "./actors.ts";

const traced = Deno.args[0] === "traced";

await using engine = await Engine.start({ cores: 2, modules: [] });
if (traced) await trace(engine);
const asker = (await engine.spawn(Asker, { core: 0 })).with({ timeout: Infinity });
const [near, far] = await Promise.all([0, 1].map((core) => engine.spawn(Adder, { core })));
if (await asker.ask.isFollowed(far) !== traced) throw new Error("Tracing is not as it should be");

for await (const line of Deno.stdin.readable.pipeThrough(decodeStream(lines()))) {
  const job: Job = JSON.parse(line);
  const began = performance.now();
  const total = await asker.ask.run(job.sameCore ? near : far, job);
  if (total !== job.count * (job.count + 1) / 2) throw new Error("Some asks went wrong");
  console.log(job.count / (performance.now() - began) * 1000);
}
