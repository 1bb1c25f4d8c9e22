// Counters behind HTTP: POST /KEY adds one and saves it, and GET /KEY reads it. PUT /KEY appends
// a row to a log and saves its length, and OPTIONS /KEY reads that.

import { Engine } from "@troupe/actors";
import { entities } from "@troupe/actors/entities";
import { Counter } from "./counters.ts";
import { Log } from "./transactional.ts";

if (import.meta.main) {
  const [store, port, cores] = Deno.args;
  const engine = await Engine.start({ cores: Number(cores) });
  const counters = await entities(engine, Counter, { name: "counters", store });
  const logs = await entities(engine, Log, { name: "logs", store });
  const routes: Record<string, (key: string) => Promise<number>> = {
    POST: (key) => counters.get(key).ask.increment(),
    GET: (key) => counters.get(key).ask.read(),
    PUT: (key) => logs.get(key).ask.append(),
    OPTIONS: (key) => logs.get(key).ask.length(),
  };
  Deno.serve({ hostname: "127.0.0.1", port: Number(port), onListen() {} }, async (request) => {
    const key = request.url.slice(request.url.lastIndexOf("/") + 1);
    return new Response(`${await routes[request.method](key)}`);
  });
}
