// What every store that has `Tables` must do. The test of each runs these steps on one that is empty.

import { assert, assertEquals, assertRejects } from "@std/assert";
import { PARTITIONS } from "../../core/entities/keys.ts";
import type { Change, NewMessage, ReceiptChange } from "../../core/entities/stores/changes.ts";
import {
  type Due,
  MESSAGES_PER_PAGE,
  PAGE_BYTES,
  type Range,
  type Store,
} from "../../core/entities/stores/store.ts";
import { seededRandom } from "../../core/testing/random.ts";
import { range } from "../support/values.ts";
import { assertKeyReused } from "./support.ts";

const ALL = new Set(range(PARTITIONS));
const TEXTS = ["a", "a\0", "\ud800", "'; --", "__proto__"];
const POSITIONS = ["\0", "\0\0", "a", "a\0", "ab", "\x7f", "\x80", "\xfe", "\xfe\xff"];
const EVERYTHING: Range = { from: "\0", below: "\xff", reverse: false, limit: 1000 };
const NAME = "things";

const bytesOf = (...values: number[]) => Uint8Array.from(values);
const row = (position: string, bytes = bytesOf(1)): Change => (
  { kind: "row", collection: "c", position, bytes }
);
const receipt = (id: string, digest: string, time = 0, since = -Infinity): ReceiptChange => (
  { kind: "receipt", receipt: { id, digest, time, result: undefined }, since }
);

function enqueue(key: string, message: Partial<NewMessage>, once?: ReceiptChange, name = NAME) {
  const plain = { sender: undefined, id: undefined, due: 0, method: "m", body: bytesOf(0) };
  return { kind: "enqueue", name, key, message: { ...plain, ...message }, once } as const;
}

function within(positions: Iterable<string>, { from, below, reverse, limit }: Range) {
  const sorted = [...positions].filter((each) => each >= from && each < below).sort();
  return (reverse ? sorted.reverse() : sorted).slice(0, limit);
}

/** `connect` gives a new host's view of a name in the same store, once the last has been closed. */
export async function tablesConform(
  t: Deno.TestContext,
  connect: (name: string) => Promise<Store>,
) {
  let store = await connect(NAME);
  const tables = () => store.tables!;
  const reconnect = async (name = NAME) => {
    store.close();
    store = await connect(name);
  };
  const commit = async (key: string, ...changes: Change[]) =>
    store.commit({ key, base: await store.load(key), changes });
  const keys = async () => (await Array.fromAsync(store.scan())).flat().sort();
  const due = (from = -Infinity) => Array.fromAsync(tables().due(ALL, from));
  const inbox = (key: string, now = Infinity) => tables().inbox(key, now, 10_000);
  const methods = async (key: string, now?: number) =>
    (await inbox(key, now)).map(({ method }) => method);
  const random = seededRandom(1, 1);
  const pick = <T>(items: readonly T[]) => items[Math.floor(random() * items.length)];
  const step = (name: string, body: () => Promise<void>) =>
    t.step(name, async () => {
      await body();
      const removal: Change[] = [{ kind: "state", bytes: undefined }, { kind: "purge" }];
      await Promise.all((await keys()).map((key) => commit(key, ...removal)));
      for (const key of new Set((await due()).map(({ key }) => key))) {
        for (let page; (page = await inbox(key)).length > 0;) {
          await commit(key, ...page.map(({ serial }): Change => ({ kind: "handled", serial })));
        }
      }
      while (await tables().expire(Infinity) !== undefined);
      assertEquals([await keys(), await due()], [[], []]);
    });

  await step(
    "rows and index entries agree with a plain model, also for the next host",
    async () => {
      const model = new Map(TEXTS.map((key) => [key, {
        rows: new Map(TEXTS.map((name) => [name, new Map<string, number>()])),
        entries: new Map<string, string>(),
      }]));
      const change = (key: string, value: number): Change => {
        const { rows, entries } = model.get(key)!;
        const [name, position, chance] = [pick(TEXTS), pick(POSITIONS), random()];
        if (chance < 0.01) {
          [entries, ...rows.values()].forEach((map) => map.clear());
          return { kind: "purge" };
        } else if (chance < 0.04) {
          rows.get(name)!.clear();
          return { kind: "clear", collection: name };
        } else if (chance < 0.15) {
          entries.delete(name);
          return { kind: "index", index: name, position: undefined };
        } else if (chance < 0.3) {
          entries.set(name, position + TEXTS.indexOf(key));
          return { kind: "index", index: name, position: entries.get(name) };
        } else if (chance < 0.45) {
          rows.get(name)!.delete(position);
          return { kind: "row", collection: name, position, bytes: undefined };
        }
        rows.get(name)!.set(position, value);
        return { kind: "row", collection: name, position, bytes: bytesOf(value) };
      };
      const compare = (wanted: Range) =>
        Promise.all(TEXTS.map(async (name) => {
          const entries = [...model.values()].flatMap(({ entries }) => entries.get(name) ?? []);
          assertEquals(await tables().find(name, wanted), within(entries, wanted));
          const key = pick(TEXTS);
          const values = model.get(key)!.rows.get(name)!;
          const { rows, more } = await tables().rows(key, name, wanted);
          assertEquals(
            rows.map(([position, bytes]) => [position, ...bytes]),
            within(values.keys(), wanted).map((position) => [position, values.get(position)]),
          );
          assertEquals(more, rows.length === wanted.limit);
        }));
      for (const round of range(40)) {
        await Promise.all(
          TEXTS.map((key) => commit(key, ...range(8).map(() => change(key, round)))),
        );
        const [from, below] = [pick(POSITIONS), pick([...POSITIONS, "\xff", "\xff"])];
        await compare({ from, below, reverse: random() < 0.5, limit: pick([1, 2, 3, 100]) });
      }
      await reconnect();
      await compare(EVERYTHING);
    },
  );

  await step("a key with only rows or an index entry is listed, once", async () => {
    const names = range(600).map((n) => `key ${n}`);
    const parts = (key: string): Change[] => [
      { kind: "state", bytes: bytesOf(1) },
      row("a"),
      { kind: "index", index: "i", position: key },
      row("b"),
    ];
    await Promise.all(
      names.map((key, n) => commit(key, ...parts(key).slice(n % 4, n % 4 + 1 + n % 3))),
    );
    assertEquals(await keys(), names.sort());
  });

  await step("a page ends once it is large", async () => {
    const large = new Uint8Array(PAGE_BYTES * 0.75);
    await commit(
      "a",
      ...["a", "b", "c"].flatMap((at) => [row(at, large), enqueue("a", { body: large })]),
    );
    const { rows, more } = await tables().rows("a", "c", EVERYTHING);
    assertEquals([rows.length, more, (await inbox("a")).length], [2, true, 2]);
  });

  await step("a message that keeps an earlier one replaces any other", async () => {
    const set = (message: Partial<NewMessage>) =>
      commit("a", { ...enqueue("kept", { id: "x", ...message }), keepsEarlier: true });
    const dues = async () => (await inbox("kept")).map(({ due }) => due);
    const changes = [{ due: 5 }, { due: 7 }, { due: 4 }, { due: 6, method: "n" }];
    const seen = [];
    for (const each of [...changes, { due: 8, method: "n", body: bytesOf(7, 7) }]) {
      await set(each);
      seen.push(await dues());
    }
    assertEquals(seen, [[5], [5], [4], [6], [8]]);
    await commit("a", { kind: "dequeue", name: NAME, key: "kept", id: "x" });
  });

  await step(
    "messages come by time and then in order, and an id replaces or removes one",
    async () => {
      const heard: Due[] = [];
      const { promise, resolve } = Promise.withResolvers<void>();
      tables().onMail = (due) => heard.push(due) === 5 && resolve();
      const odd = {
        sender: TEXTS[2],
        id: TEXTS[1],
        due: 7.5,
        method: TEXTS[3],
        body: bytesOf(0, 9),
      };
      await commit(
        "a",
        enqueue("b", { method: "late", due: 9 }),
        enqueue("b", { method: "replaced", id: "x", due: 1 }),
        enqueue("b", { method: "first", due: 5 }),
        enqueue("b", { method: "second", id: "x", due: 5 }),
        enqueue("c", odd),
      );
      await promise;
      assertEquals(heard.at(-1), { key: "c", time: 7.5 });
      await reconnect();
      assertEquals(await methods("b"), ["first", "second", "late"]);
      assertEquals([await methods("b", 4), await methods("b", 5)], [[], ["first", "second"]]);
      assertEquals((await tables().inbox("b", 9, 1)).length, 1);
      assertEquals((await due(7)).map(({ key, time }) => [key, time]), [["c", 7.5], ["b", 9]]);
      const [{ serial, body, ...rest }] = await inbox("c");
      assertEquals(
        { ...rest, body: bytesOf(...body!) },
        { ...odd, attempts: 0, crashes: 0, error: undefined },
      );
      await tables().post("a", [{ kind: "dequeue", name: NAME, key: "b", id: "x" }]);
      await commit("c", { kind: "handled", serial }, enqueue("c", {}));
      assertEquals(await methods("b"), ["first", "late"]);
      assert((await inbox("c"))[0].serial > serial);
      // The message is gone, so these do nothing.
      const progress = { due: 99, attempts: 1, crashes: 0, error: "e" };
      await commit("c", { kind: "progress", serial, progress }, { kind: "handled", serial });
      assertEquals([await methods("c", 0), await keys()], [["m"], []]);
    },
  );

  await step("many messages with one time are all due, and posts keep their order", async () => {
    const names = range(1500).map(String);
    await Promise.all(names.map((method) => tables().post("a", [enqueue("a", { method })])));
    assertEquals([(await due()).length, await methods("a")], [names.length, names]);
  });

  await step(
    "a message that is put off holds up its sender's later ones, and no others",
    async () => {
      const from = (sender: string | undefined, method: string, due = 0) =>
        enqueue("k", { sender, method, due });
      // The sender's clock goes back.
      await commit("a", from("a", "a1", 2), from("a", "a2", 1), from("b", "b1", 3));
      await commit("a", from(undefined, "timed", 4), enqueue("other", { sender: "a" }));
      assertEquals(await methods("k"), ["a1", "a2", "b1", "timed"]);
      const [{ serial }] = await inbox("k");
      const putOff = (due: number | undefined) =>
        commit("k", {
          kind: "progress",
          serial,
          progress: { due, attempts: 2, crashes: 1, error: "é" },
        });
      await putOff(50);
      await commit("a", from("a", "a3", 5), from("b", "b2", 5));
      assertEquals([await methods("k", 49), await methods("other", 0)], [["b1", "timed", "b2"], [
        "m",
      ]]);
      assertEquals((await methods("k", 50)).slice(3), ["a1", "a2", "a3"]);
      const { attempts, crashes, error } = (await inbox("k"))[3];
      assertEquals([attempts, crashes, error], [2, 1, "é"]);
      await putOff(undefined);
      assertEquals([(await methods("k")).slice(3), (await due(50)).length], [["a2", "a3"], 2]);
    },
  );

  await step(
    "long backlogs agree with a plain model, whatever befalls their messages",
    async () => {
      let model: { id: string; sender: string; due: number }[] = [];
      let [now, sent] = [0, 0];
      const send = (sender: string) => {
        const message = { id: `${sent++}`, sender, due: ++now };
        const last = model.findLast((other) => other.sender === sender);
        model.push({ ...message, due: Math.max(now, last?.due ?? 0) });
        return enqueue("long", message);
      };
      const drop = (id: string | undefined) => model = model.filter((each) => each.id !== id);
      for (let round = 0; round < 40 || model.length > 0; round++, now += 100) {
        const senders = round < 40
          ? range(round % 10 ? 5 : 400).map(() => pick(["a", "a", "b"]))
          : [];
        const changes: Change[] = senders.map(send);
        for (const { id } of range(Math.min(5, model.length)).map(() => pick(model))) {
          changes.push({ kind: "dequeue", name: NAME, key: "long", id });
          drop(id);
        }
        await commit("a", ...changes);
        const page = await tables().inbox("long", now, MESSAGES_PER_PAGE);
        assertEquals(
          page.map(({ id, sender, due }) => ({ id, sender, due })),
          model.filter(({ due }) => due <= now).sort((a, b) => a.due - b.due)
            .slice(0, MESSAGES_PER_PAGE),
        );
        const handled = page.splice(0, pick([0, 20, 100, 128]));
        handled.forEach(({ id }) => drop(id));
        await commit("long", ...handled.map(({ serial }): Change => ({ kind: "handled", serial })));
        if (page.length === 0) continue;
        const [{ id, sender, serial }] = page;
        const due = pick([undefined, now + 50, now + 250]);
        const progress = { due, attempts: 1, crashes: 0, error: "e" };
        await commit("long", { kind: "progress", serial, progress });
        if (due === undefined) {
          await commit("long", { kind: "handled", serial }).then(() => drop(id));
        } else {for (const each of model) {
            if (each.sender === sender) {
              each.due = Math.max(each.due, due);
            }
          }}
      }
      assertEquals(await due(), []);
    },
  );

  await step(
    "a receipt lets a message in once, and another digest fails the whole commit",
    async () => {
      await commit("a", ...range(2).map(() => enqueue("b", {}, receipt("r", "one"))));
      await commit(
        "a",
        enqueue("b", {}, receipt("r", "one")),
        enqueue("c", {}, receipt("r", "two")),
      );
      const changes: Change[] = [{ kind: "state", bytes: bytesOf(1) }, row("a"), enqueue("c", {})];
      const [refused, innocent] = [
        commit("b", ...changes, receipt("r", "two")),
        commit("d", row("a")),
      ];
      await assertKeyReused(() => refused);
      await innocent;
      await assertRejects(
        () => commit("a", ...changes, enqueue("b", {}, receipt("r", "x"))),
        TypeError,
      );
      assertEquals([await methods("b"), await methods("c"), await keys()], [["m"], ["m"], ["d"]]);
    },
  );

  await step("messages, alarms and index entries are counted", async () => {
    await reconnect("counted");
    assertEquals(await store.count(5), { queued: 0, overdue: 0, setAside: 0 });
    const alarm = (time: number): Change => ({ kind: "alarm", time });
    const index = (position: string): Change => ({ kind: "index", index: "i", position });
    await commit(
      "a",
      ...[1, 2, 5, 6, 7].map((due) => enqueue("b", { due }, undefined, "counted")),
      index("a"),
      alarm(5),
    );
    await commit("c", enqueue("b", {}, undefined, "uncounted"), index("b"), alarm(6));
    const [{ serial }] = await inbox("b");
    const progress = { due: undefined, attempts: 3, crashes: 0, error: "no good" };
    await commit("b", { kind: "progress", serial, progress });
    assertEquals(await store.count(5), { queued: 4, overdue: 3, setAside: 1 });
    assertEquals(await tables().setAside(9), [{
      key: "b",
      method: "m",
      attempts: 3,
      error: "no good",
    }]);
    const tally = (below: string) => tables().tally("i", { ...EVERYTHING, below, limit: 1 });
    assertEquals([await tally("a"), await tally("b"), await tally("c")], [0, 1, 2]);
    await reconnect();
  });

  await step("a receipt keeps its result until it is too old", async () => {
    const stored = { id: TEXTS[2], digest: "d", time: 10.5, result: bytesOf(0, 1) };
    await commit("a", { kind: "receipt", receipt: stored, since: 0 }, receipt("later", "d", 20));
    await commit("a", { kind: "purge" }, receipt(stored.id, "d", 11, 10.5));
    await reconnect();
    const found = (await tables().receipt("a", stored.id))!;
    assertEquals({ ...found, result: bytesOf(...found.result!) }, stored);
    assertEquals(await tables().receipt("b", stored.id), undefined);
    await commit("a", receipt(stored.id, "other", 12, 11));
    assertEquals([await tables().expire(12), await tables().expire(13)], [12, 20]);
    assertEquals(await tables().receipt("a", stored.id), undefined);
  });

  await step("a message waits for a name that is not open, and names share nothing", async () => {
    await commit("a", row("a"), receipt("r", "d"), { kind: "index", index: "i", position: "a" });
    await commit("a", enqueue("a", { method: "theirs" }, undefined, "others"));
    assertEquals(await methods("a"), []);
    await reconnect("others");
    assertEquals([await methods("a"), await keys()], [["theirs"], []]);
    assertEquals((await tables().rows("a", "c", EVERYTHING)).rows, []);
    assertEquals([await tables().find("i", EVERYTHING), await tables().receipt("a", "r")], [
      [],
      undefined,
    ]);
    await reconnect();
  });
  store.close();
}
