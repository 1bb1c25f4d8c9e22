// Prints the milliseconds that `Engine.start` took, once each core has answered.

import { Actor, Engine } from "@troupe/actors";

export class Greeter extends Actor {
  greet(): void {}
}

if (import.meta.main) {
  const begun = performance.now();
  await using engine = await Engine.start({ cores: 2 });
  const took = performance.now() - begun;
  for (const core of [0, 1]) await (await engine.spawn(Greeter, { core })).ask.greet();
  console.log(`${took}`);
}
