// A process that one of its queued messages kills. It ends well once the others have been handled.
//
//   poisoned.ts STORE [enqueue]

import { entities, Entity } from "@troupe/actors/entities";
import { startEngine } from "../../support/engine.ts";
import { range } from "../../support/values.ts";

export class Victim extends Entity<string[]> {
  static module = import.meta.url;
  static transactional = true;

  begin() {
    for (const key of ["a", "b", "c", "d"]) {
      const { enqueue } = this.entity.lookup(Victim, "victims").get(key);
      for (const what of ["first", key === "a" ? "poison" : "second", "last"]) enqueue.take(what);
    }
  }
  take(what: string) {
    if (what === "poison") Deno.kill(Deno.pid, "SIGKILL");
    this.entity.save([...this.entity.state ?? [], what]);
  }
}

if (import.meta.main) {
  const [store, job] = Deno.args;
  await using engine = await startEngine();
  const victims = await entities(engine, Victim, { name: "victims", store, maxAttempts: 3 });
  if (job === "enqueue") victims.get("sender").tell.begin();
  const states = () => Promise.all(range(4).map((n) => victims.peek("abcd"[n])));
  while (!(await states()).every((state) => state?.includes("last"))) await engine.sleep(10);
  console.log(JSON.stringify(await states()));
}
