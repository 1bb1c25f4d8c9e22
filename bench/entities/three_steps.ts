// A workflow behind HTTP: a POST runs it under a new key, and a GET counts the completed runs.

import { Engine } from "@troupe/actors";
import { entities, Workflow } from "@troupe/actors/entities";
import { postgres } from "@troupe/actors/postgres";

export class ThreeSteps extends Workflow<number, number> {
  static module = import.meta.url;

  protected async run(n: number): Promise<number> {
    const reserved = await this.workflow.step("reserve", () => n + 1);
    const charged = await this.workflow.step("charge", () => reserved * 2);
    return await this.workflow.step("ship", () => charged + 3);
  }
}

if (import.meta.main) {
  const [place, port, cores] = Deno.args;
  const store = place.startsWith("postgres://") ? postgres(place) : place;
  const engine = await Engine.start({ cores: Number(cores) });
  const runs = await entities(engine, ThreeSteps, { name: "runs", store });
  Deno.serve({ hostname: "127.0.0.1", port: Number(port), onListen() {} }, async ({ method }) => {
    if (method === "GET") {
      const completed = await Array.fromAsync(runs.find("status", { equals: "completed" }));
      return new Response(`${completed.length}`);
    }
    const { ask } = runs.get(crypto.randomUUID());
    await ask.start(1);
    const result = await ask.result();
    return new Response(`${result}`, { status: result === 7 ? 200 : 500 });
  });
}
