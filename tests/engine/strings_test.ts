import { assert, assertEquals, assertThrows } from "@std/assert";
import { Actor, drained, type Ref } from "@troupe/actors";
import { LentStrings } from "../../core/codec/lent_strings.ts";
import { startEngine } from "../support/engine.ts";
import { runDeno } from "../support/process.ts";

const SAMPLES = [
  "a",
  "é",
  "café au lait, ",
  "\uFEFF",
  "Ж",
  "今天",
  "a 🎉",
  "\uD800",
  "\0",
  "ÿ \x80",
];
const LENGTHS = [0, 1, 3, 4, 5, 12, 13, 16, 17, 47, 48, 49, 1023, 1024, 16_384, 16_385, 300_000];

/** Each sample repeated, and each as the last character of plain text. */
function texts() {
  return LENGTHS.flatMap((length) =>
    SAMPLES.flatMap((sample) => ["".padEnd(length, sample), sample.padStart(length, "x")])
  );
}

export class Reader extends Actor {
  static module = import.meta.url;
  #heard: unknown[] = [];

  hear(...values: unknown[]) {
    this.#heard.push(values);
  }
  heard() {
    return this.#heard;
  }
}

export class Writer extends Actor {
  static module = import.meta.url;

  /** Gives how many texts arrived changed. */
  async send(reader: Ref<Reader>) {
    const sent = texts().map((text, n) => [text, { [text.slice(0, 60)]: [text, `n${n}`] }]);
    for (const values of sent) {
      assertThrows(() => reader.tell.hear("never sent", values[0], () => {}), TypeError);
      reader.tell.hear(...values);
      this.ctx.broadcast(Reader).hear(...values);
    }
    const expected = sent.flatMap((values) => [values, values]).map((each) => JSON.stringify(each));
    const heard = await reader.ask.heard();
    assertEquals(heard.length, expected.length);
    return heard.filter((each, n) => JSON.stringify(each) !== expected[n]).length;
  }

  drain(reader: Ref<Reader>) {
    return drained(reader);
  }

  /** Gives how many it could send before its spill limit. */
  flood(reader: Ref<Reader>, text: string) {
    for (let sent = 0; sent < 10_000; sent++) {
      try {
        reader.tell.hear(text);
      } catch (error) {
        if (error instanceof RangeError) return sent;
      }
    }
    return Infinity;
  }
}

for (const core of [0, 1]) {
  Deno.test(`text of any script and length arrives whole, from core 0 to core ${core}`, async () => {
    await using engine = await startEngine({ cores: 2 });
    const [reader] = [await engine.spawn(Reader, { core }), await engine.spawn(Reader, { core })];
    const writer = await engine.spawn(Writer, { core: 0 });
    assertEquals(await writer.ask.send(reader), 0);
  });
}

Deno.test("strings that a core sends to itself count against its spill limit", async () => {
  await using engine = await startEngine({ cores: 1, spillLimit: 4 << 20 });
  const [reader, writer] = [await engine.spawn(Reader), await engine.spawn(Writer)];
  for (const [letter, size] of [["x", 1], ["今", 2]] as const) {
    for (const length of [2000, 100_000]) {
      const bytes = await writer.ask.flood(reader, letter.repeat(length)) * length * size;
      assert(bytes > 3 << 20 && bytes < 6 << 20, `${bytes} bytes were taken`);
      await writer.ask.drain(reader);
    }
  }
});

Deno.test("a refused send does not take back strings that have been released", () => {
  const lent = new LentStrings();
  // A sender that ran out of stack has left this behind, and its writer has committed nothing since.
  const left = lent.add("left", 4);
  lent.release(true);
  lent.add("refused", 7);
  lent.dropFrom(left);
  // From behind the released ones, the next release would go round all 2 ** 32 numbers.
  assertEquals(lent.next, left + 1);
  assertEquals(lent.get(lent.add("sent", 4)), "sent");
});

Deno.test("mail within a core keeps no string alive, and a ref stays the same object", async () => {
  const program = "tests/engine/kept_on_one_core.ts";
  const { stdout, stderr } = await runDeno(["run", "-R", "--v8-flags=--expose-gc", program]);
  assertEquals(stderr, "");
  const { keptMiB, sameRefs } = JSON.parse(stdout);
  for (const each of Object.values<number>(keptMiB)) assert(each < 6, stdout);
  assertEquals(sameRefs, true);
});
