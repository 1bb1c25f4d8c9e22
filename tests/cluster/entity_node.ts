// A host of entities that runs until it is sent SIGINT. It is run in a checkout of release 0.2,
// so it may use only what that has.

import { Engine } from "@troupe/actors";
import { joinCluster } from "@troupe/actors/cluster";
import { Item, ITEM_METHODS } from "./entity_actors.ts";

const engine = await Engine.start({ cores: 1, modules: [], signals: ["SIGINT"] });
const cluster = await joinCluster(engine, { servers: Deno.args[0], name: "released" });
cluster.allow(Item, ITEM_METHODS);
await cluster.entities(Item, { name: "items", args: ["released"] });
console.log("ready");
await engine.closed;
