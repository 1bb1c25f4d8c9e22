// Counters behind HTTP: POST /KEY adds one and saves it, and GET /KEY reads it.

import { Engine } from "@troupe/actors";
import { entities } from "@troupe/actors/entities";
import { Counter } from "./counters.ts";

if (import.meta.main) {
  const [store, port, cores] = Deno.args;
  const engine = await Engine.start({ cores: Number(cores) });
  const counters = await entities(engine, Counter, { name: "counters", store });
  Deno.serve({ hostname: "127.0.0.1", port: Number(port), onListen() {} }, async (request) => {
    const { ask } = counters.get(request.url.slice(request.url.lastIndexOf("/") + 1));
    return new Response(`${await (request.method === "POST" ? ask.increment() : ask.read())}`);
  });
}
