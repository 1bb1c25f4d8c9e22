// Eight programs of the Savina suite (Imam and Sarkar, 2014) on Troupe. Each has a master on the
// first core, which deals its actors out over the cores in turn. An actor that waits for a reply
// asks; the rest is tells. As in Savina, the time includes starting and stopping the actors.

import type { Actor, ActorClass, Engine } from "@troupe/actors";
import { type Program, timed } from "../program.ts";
import type { SavinaProgram } from "../savina.ts";
import { Teller } from "./banking.ts";
import { Big } from "./big.ts";
import { Mall } from "./chameneos.ts";
import { DictionaryMaster } from "./dictionary.ts";
import { Fibonacci } from "./fibonacci.ts";
import { Creation, Throughput } from "./fork_join.ts";
import { Arbitrator } from "./philosophers.ts";

type Master = Actor & { run(count: number): Promise<number> };

export function savinaPrograms(engine: Engine): Record<SavinaProgram, Program> {
  const program = (Class: ActorClass<Master, []>): Program => (job) =>
    timed(job, async () => {
      const master = await engine.spawn(Class, { core: 0 });
      const result = await master.ask.run(job.count);
      await master.stop();
      return result;
    });
  return {
    "savina-throughput": program(Throughput),
    "savina-creation": program(Creation),
    "savina-fibonacci": program(Fibonacci),
    "savina-chameneos": program(Mall),
    "savina-big": program(Big),
    "savina-banking": program(Teller),
    "savina-philosophers": program(Arbitrator),
    "savina-dictionary": program(DictionaryMaster),
  };
}
