// How time and memory grow with the number of keys.

import { fileURLToPath } from "node:url";
import { Child, denoRun } from "../child.ts";
import { figure, verdict } from "../figures.ts";
import type { Usage } from "./many_keys.ts";

/** What counts as ten times as long, and as the same memory. */
const MOST_TIME = 12.5;
const MOST_MEMORY = 1.25;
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
