// With "begin", starts a traced run and stops while it waits. With "end", sees it through.

import { Engine } from "@troupe/actors";
import { entities, Entity, Workflow } from "@troupe/actors/entities";
import { trace } from "@troupe/actors/tracing";
import { traced } from "../tracing/actors.ts";

export class Depot extends Entity {
  static module = import.meta.url;
  static transactional = true;
  take() {}
  /** The second message is handled by the next process. */
  order() {
    const parcel = this.entity.lookup(Parcel, "parcels").get("one");
    parcel.enqueue.start();
    this.entity.lookup(Depot, "next").get("one").enqueue.restock();
  }
  restock() {
    this.entity.lookup(Parcel, "parcels").get("one").enqueue.signal("restocked");
  }
}

export class Parcel extends Workflow {
  static module = import.meta.url;
  protected async run() {
    const depot = this.entity.lookup(Depot, "depots").get("one");
    await this.workflow.step("pack", () => depot.ask.take());
    await Promise.all([this.workflow.waitFor("restocked"), this.workflow.waitFor("paid")]);
    await this.workflow.step("ship", ({ attempt }) => {
      if (attempt === 1) throw new RangeError("No van");
      return depot.ask.take();
    }, { backoff: 1 });
  }
}

if (import.meta.main) {
  const [store, part] = Deno.args;
  await using engine = await Engine.start({ cores: 2, modules: [] });
  await trace(engine);
  const depots = await entities(engine, Depot, { name: "depots", store });
  const parcels = await entities(engine, Parcel, { name: "parcels", store });
  const { ask } = parcels.get("one");
  if (part === "begin") {
    await traced("order", () => depots.get("one").enqueue.order());
    while ((await parcels.peek("one"))?.status !== "waiting") await engine.sleep(5);
  } else {
    await entities(engine, Depot, { name: "next", store });
    await traced("pay", () => ask.signal("paid"));
    await ask.result();
  }
  console.log(JSON.stringify((await ask.status()).status));
}
