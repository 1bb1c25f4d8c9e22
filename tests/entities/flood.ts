// Sends 200 MiB to keys that never finish starting, or less if that is refused, and says why.

import { Engine } from "@troupe/actors";
import { entities, Entity } from "@troupe/actors/entities";

export class Stalled extends Entity {
  take(_: string) {}
  protected override onStart() {
    return new Promise(() => {});
  }
}

if (import.meta.main) {
  const engine = await Engine.start({
    cores: 1,
    logger: { debug() {}, info() {}, warn() {}, error() {} },
    onDeadLetter({ reason }) {
      console.log(reason);
      Deno.exit(0);
    },
  });
  const stalled = await entities(engine, Stalled, { name: "stalled" });
  for (let key = 0; key < 4000; key++) {
    stalled.get(`${key}`).tell.take("x".repeat(50_000));
    if (key % 20 === 0) await stalled.peek("any");
  }
  Deno.exit(1);
}
