// Prints the inspector's URL, has an actor fail, and then blocks the main thread.

import { Engine } from "@troupe/actors";
import { inspect } from "@troupe/actors/inspector";
import { blockUntil, gate, open } from "../support/puppet.ts";
import { Clerk } from "./inspected.ts";

const engine = await Engine.start({ cores: 1, modules: [], stallThreshold: 200 });
const { url } = await inspect(engine);
const ada = await engine.spawn(Clerk, { name: "ada", supervise: {} });
const door = gate();
ada.tell.hold(door);
ada.tell.crash("Unheard");
await engine.stats();
console.log(url);
open(door);
for (;;) blockUntil(gate());
