import { assert, assertEquals } from "@std/assert";
import { simulate } from "@troupe/actors/testing";
import { localLink } from "../channel/link.ts";
import { startEngine } from "../support/engine.ts";
import { runDeno } from "../support/process.ts";
import { messageMaker, portrait } from "./graphs.ts";
import { runTraffic } from "./traffic.ts";

const draw = (value: unknown) => portrait(value, () => false);

Deno.test("compiled shapes carry whatever comes their way", () => {
  const { copy } = localLink();
  const make = messageMaker(1);
  for (let round = 0; round < 1000; round++) {
    const values = make(round % 4);
    assertEquals(draw(copy(values)), draw(values), `round ${round}`);
  }
});

Deno.test("a getter that changes its object cannot damage the record", () => {
  const { copy } = localLink();
  const changes: ((object: Record<string, unknown>, list: unknown[]) => unknown)[] = [
    (object) => delete object.second,
    (object) => object.third = 3,
    (object) => object.second = "x".repeat(9000),
    (_, list) => list.length = 0,
    (_, list) => list.push(1),
  ];
  for (let round = 0; round < 100; round++) {
    const list: unknown[] = [];
    const object = {
      get first() {
        changes[round % changes.length](object, list);
        return 1;
      },
      second: 2,
    };
    list.push(object, 2);
    const [[arrived], after] = copy([list, "after"] as [typeof object[], string]);
    assertEquals([arrived.first, after], [1, "after"]);
  }
});

Deno.test("compiled methods carry any arity and any shape between threads", async () => {
  await using engine = await startEngine();
  await runTraffic(engine, 2, 18);
  assertEquals(engine.logs.entries, []);
});

Deno.test("compiled methods carry any arity and any shape in a simulation", async () => {
  await simulate({ seed: 1, cores: 2 }, (engine) => runTraffic(engine, 4, 9));
});

Deno.test("an engine works where code cannot be made from strings", async () => {
  const flag = "--v8-flags=--disallow-code-generation-from-strings";
  const { stdout, stderr } = await runDeno(["run", "--allow-read", flag, "tests/codec/traffic.ts"]);
  assertEquals([stdout, stderr], ["compiled: false\n", ""]);
});

Deno.test("dictionaries leave room for shapes, and what is kept pins nothing", async () => {
  const program = "tests/codec/growth.ts";
  const { stdout, stderr } = await runDeno(["run", "--v8-flags=--expose-gc", program]);
  assertEquals(stderr, "");
  const { freeShare, newShapeListed, keptMiB } = JSON.parse(stdout);
  assert(freeShare > 0.5 && newShapeListed, stdout);
  for (const each of Object.values<number>(keptMiB)) assert(each < 6, stdout);
});
