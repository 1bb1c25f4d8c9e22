// What every store must do. The test of each runs these steps on one that is empty.

import { assertEquals } from "@std/assert";
import { partitionOf, PARTITIONS } from "../../core/entities/keys.ts";
import type { Change, EntryChange } from "../../core/entities/stores/changes.ts";
import type { Entry, Store } from "../../core/entities/stores/store.ts";
import { seededRandom } from "../../core/testing/random.ts";
import { range } from "../support/values.ts";

const ALL = new Set(range(PARTITIONS));
const KEYS = ["a", "A", "a\0", "\ud800", "*.>", "'; --", "__proto__", "😀".repeat(256)];

const state = (...bytes: number[]): EntryChange => ({
  kind: "state",
  bytes: Uint8Array.from(bytes),
});
const alarm = (time: number | undefined): EntryChange => ({ kind: "alarm", time });
const REMOVAL: EntryChange[] = [{ kind: "state", bytes: undefined }, alarm(undefined)];

const plain = ({ state, alarm }: Entry) => [state && [...state], alarm];

/** `connect` gives a new host's view of the same store, once the last has been closed. */
export async function conforms(t: Deno.TestContext, connect: () => Promise<Store>) {
  let store = await connect();
  const commit = async (key: string, ...changes: Change[]) =>
    store.commit({ key, base: await store.load(key), changes });
  const read = async (key: string) => plain(await store.load(key));
  const keys = async () => (await Array.fromAsync(store.scan())).flat().sort();
  const due = (from = -Infinity, partitions = ALL) => Array.fromAsync(store.due(partitions, from));
  const step = (name: string, body: () => Promise<void>) =>
    t.step(name, async () => {
      await body();
      await Promise.all((await keys()).map((key) => commit(key, ...REMOVAL)));
      assertEquals([await keys(), await due()], [[], []]);
    });

  await step("a key that was never stored is blank", async () => {
    assertEquals([await read("a"), await keys()], [[undefined, undefined], []]);
  });

  await step("changes take effect in order, and leave the rest as it is", async () => {
    assertEquals(plain(await commit("a", state(1), alarm(5), state(2))), [[2], 5]);
    assertEquals(plain(await commit("a", state(3))), [[3], 5]);
    await commit("a", alarm(-0.5));
    assertEquals(await read("a"), [[3], -0.5]);
    await commit("a", ...REMOVAL, alarm(0));
    assertEquals([await read("a"), await keys()], [[undefined, 0], ["a"]]);
  });

  await step("a state may be as large as the store says", async () => {
    const bytes = new Uint8Array(store.maxStateBytes).fill(7);
    await commit("a", { kind: "state", bytes });
    const loaded = (await store.load("a")).state!;
    assertEquals([loaded.length, loaded.at(-1)], [bytes.length, 7]);
  });

  await step("due work comes by time, from a time on, for the partitions asked", async () => {
    const work = range(600).map((n) => ({ key: `key ${n}`, time: n * 7 % 600 >> 1 }));
    await Promise.all(work.map(({ key, time }) => commit(key, alarm(time))));
    const even = new Set(range(PARTITIONS).filter((partition) => partition % 2 === 0));
    const wanted = work.filter(({ key, time }) => time >= 100 && even.has(partitionOf(key)));
    const found = await due(100, even);
    assertEquals(
      found.map(({ time }) => time),
      wanted.map(({ time }) => time).sort((a, b) => a - b),
    );
    assertEquals(new Set(found.map(({ key }) => key)), new Set(wanted.map(({ key }) => key)));
    assertEquals(await keys(), work.map(({ key }) => key).sort());
  });

  await step("commits of odd keys agree with a plain model, also for the next host", async () => {
    const random = seededRandom(1, 1);
    const pick = (count: number) => Math.floor(random() * count);
    const model = new Map(KEYS.map((key) => [key, [undefined, undefined] as unknown[]]));
    const bases = await Promise.all(KEYS.map((key) => store.load(key)));
    for (const round of range(20)) {
      await Promise.all(KEYS.map(async (key, index) => {
        const changes = range(1 + pick(3))
          .map(() => [state(round, index), alarm(pick(9)), ...REMOVAL][pick(4)]);
        for (const change of changes) {
          if (change.kind === "alarm") model.get(key)![1] = change.time;
          else model.get(key)![0] = change.bytes && [...change.bytes];
        }
        bases[index] = await store.commit({ key, base: bases[index], changes });
      }));
      const times = new Map((await due()).map(({ key, time }) => [key, time]));
      assertEquals(KEYS.map((key) => times.get(key)), KEYS.map((key) => model.get(key)![1]));
    }
    store.close();
    store = await connect();
    assertEquals(await Promise.all(KEYS.map(read)), [...model.values()]);
    const stored = KEYS.filter((key) => model.get(key)!.some((part) => part !== undefined));
    assertEquals(await keys(), stored.sort());
  });
  store.close();
}
