// A host of "items" in a process of its own, which prints its log. Its one argument is the server.

import { startHost } from "../cluster/entity_nodes.ts";

const { engine } = await startHost({ url: Deno.args[0] }, "far");
engine.logs.add = ({ message }) => console.log(message);
console.log("ready");
await engine.closed;
