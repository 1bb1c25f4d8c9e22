// Prints the inspector's URL. When its input ends, it ends the engine as its argument says.

import { Engine } from "@troupe/actors";
import { inspect } from "@troupe/actors/inspector";
import { gate, Puppet, tell } from "../support/puppet.ts";

const engine = await Engine.start({ cores: 2, modules: [] });
const ada = await engine.spawn(Puppet, { name: "ada", core: 1, supervise: { maxRestarts: 0 } });
console.log((await inspect(engine)).url);
await Deno.stdin.read(new Uint8Array(1));
if (Deno.args[0] === "exit") tell(ada, () => Deno.exit());
else if (Deno.args[0] === "fail") ada.tell.fail("The last straw");
else {
  tell(ada, ({ blockUntil }, door) => blockUntil(door), gate());
  engine.stop({ timeout: 500 }).catch(() => {});
}
await engine.closed.catch(() => Deno.exit(1));
