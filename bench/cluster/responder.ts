// The far end of the benchmark, as a bare NATS client or as a node that also hosts entities of
// the name that it is given. It ends with its input.

import { connect } from "@nats-io/transport-node";
import { Engine } from "@troupe/actors";
import { joinCluster } from "@troupe/actors/cluster";
import { Responder, Tally } from "./actors.ts";
import { numberIn } from "./bare.ts";

const [kind, servers] = Deno.args;
await using stack = new AsyncDisposableStack();

if (kind === "bare") {
  const nats = await connect({ servers, noAsyncTraces: true });
  stack.defer(() => nats.close());
  let sum = 0;
  nats.subscribe("echo", { callback: (_, message) => void message.respond(message.data) });
  nats.subscribe("add", { callback: (_, { data }) => void (sum += numberIn(data)) });
  nats.subscribe("sum", {
    callback(_, message) {
      message.respond(String(sum));
      sum = 0;
    },
  });
  await nats.flush();
} else {
  const engine = stack.use(await Engine.start({ cores: 1, modules: [] }));
  const cluster = await joinCluster(engine, { servers, name: "responder" });
  cluster.allow(Responder, ["echo", "add", "takeSum"]);
  await cluster.expose("responder", await engine.spawn(Responder));
  cluster.allow(Tally, ["echo", "put"]);
  await cluster.entities(Tally, { name: kind });
}
console.log("ready");
await Deno.stdin.readable.pipeTo(new WritableStream());
