// How time and memory grow with the number of keys, and of queued messages.

import { fileURLToPath } from "node:url";
import { Child, denoRun } from "../child.ts";
import { figure, verdict } from "../figures.ts";
import type { Backlog } from "./backlog.ts";
import type { Usage } from "./many_keys.ts";

/** What counts as ten times as long, and as the same memory. */
const MOST_TIME = 12.5;
const MOST_MEMORY = 1.25;
/** It takes some tens of milliseconds, which vary. */
const MOST_OPENING = 1.5;
const MIB = 2 ** 20;

export async function compareScales(dir: string, keys: number, cores: number): Promise<void> {
  const measure = async (store: string, count: number): Promise<Usage> => {
    const program = fileURLToPath(import.meta.resolve("./many_keys.ts"));
    const args = [`${dir}/${store}`, `${count}`, `${cores}`];
    await using child = new Child(store, denoRun(program, ...args));
    return JSON.parse(await child.read());
  };
  const few = await measure("few.db", Math.round(keys / 10));
  const many = await measure("many.db", keys);
  const time = many.touching / few.touching;
  const memory = many.memory / few.memory;
  console.log(
    `Saving under ${figure(keys)} keys: ${figure(many.touching / 1000)} s, ` +
      `${figure(time)} times as long as a tenth of them: ${verdict(time <= MOST_TIME)}\n` +
      `Most memory: ${figure(many.memory / MIB)} MiB, ` +
      `${figure(memory)} times that for a tenth: ${verdict(memory <= MOST_MEMORY)}`,
  );
  const { size } = await Deno.stat(`${dir}/many.db`);
  const [small, large] = [await measure("few.db", 0), await measure("many.db", 0)];
  console.log(
    `Opening that store of ${figure(size / MIB)} MiB, up to the first answer: ` +
      `${figure(large.opening)} ms and ${figure(large.bytesRead / 1024)} KiB read; for a tenth, ` +
      `${figure(small.opening)} ms and ${figure(small.bytesRead / 1024)} KiB`,
  );
}

export async function compareBacklogs(dir: string, messages: number, cores: number): Promise<void> {
  const run = async (job: string, count: number): Promise<Backlog> => {
    const program = fileURLToPath(import.meta.resolve("./backlog.ts"));
    const args = [job, `${dir}/backlog-${count}.db`, `${count}`, `${cores}`];
    await using child = new Child(job, denoRun(program, ...args));
    return JSON.parse(await child.read());
  };
  const measure = (count: number): Promise<Backlog> =>
    run("fill", count).then(() => run("work", count));
  const [few, many] = [await measure(Math.round(messages / 10)), await measure(messages)];
  const line = (
    title: string,
    name: keyof Backlog,
    unit: string,
    per: number,
    most: number,
  ): string =>
    `  ${title}: ${figure(many[name] / per)} ${unit}, ${
      figure(many[name] / few[name])
    } times that ` +
    `for a tenth: ${verdict(many[name] / few[name] <= most)}`;
  console.log([
    `With ${figure(messages)} messages waiting for 100 keys:`,
    line("Opening, up to the first answer", "opening", "ms", 1, MOST_OPENING),
    line("Memory then", "openingMemory", "MiB", MIB, MOST_MEMORY),
    line("Working them off", "working", "s", 1000, MOST_TIME),
    line("Most memory meanwhile", "memory", "MiB", MIB, MOST_MEMORY),
  ].join("\n"));
}
