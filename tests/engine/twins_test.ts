import { assertEquals, assertRejects, assertStringIncludes } from "@std/assert";
import { startEngine } from "../support/engine.ts";
import { ask, Puppet } from "../support/puppet.ts";
import { main, run } from "./programs.ts";
import * as twins from "./twins.ts";

const { BigDouble, BigTriple, Double, Fives, hidden, scaler, Sevens, Triple } = twins;
const TWINS = import.meta.resolve("./twins.ts");

for (const [how, modules] of [["on demand", []], ["from the list", [TWINS]]] as const) {
  Deno.test(`each class that one function makes runs as itself, loaded ${how}`, async () => {
    await using engine = await startEngine({ modules });
    const { DoublePlusOne, DoublePlusTwo, TriplePlusOne } = twins;
    const classes = [
      Triple,
      Double,
      BigTriple,
      DoublePlusTwo,
      DoublePlusOne,
      TriplePlusOne,
      Sevens,
    ];
    await assertRejects(() => engine.spawn(scaler(4)), TypeError, "Export it before it is spawned");
    for (const core of [0, 1, 0]) {
      const refs = await Promise.all(classes.map((Class) => engine.spawn(Class, { core })));
      const results = await Promise.all(refs.map((ref) => ref.ask.scale(10)));
      assertEquals(results, [30, 20, 30, 22, 21, 31, 70]);
    }
    await assertRejects(() => engine.spawn(hidden.Five), TypeError, "pass what differs in `args`");
  });

  Deno.test(`lookup and broadcast tell twins apart, loaded ${how}`, async () => {
    await using engine = await startEngine({ modules });
    const refs = await Promise.all(
      [Double, Triple, BigDouble, BigTriple, Fives, Sevens]
        .map((Class, index) => engine.spawn(Class, { name: `${index}`, core: 0 })),
    );
    const counts = () => Promise.all(refs.map((ref) => ref.ask.count()));
    engine.broadcast(Triple).hear();
    engine.broadcast(hidden.Seven).hear();
    engine.broadcast(scaler(2)).hear();
    assertEquals(await counts(), [0, 1, 0, 1, 0, 1]);
    // From a core that has spawned none of them.
    const puppet = await engine.spawn(Puppet, { core: 1 });
    const spawned = await ask(
      puppet,
      async ({ ctx }, module, double) => {
        const { Double, Triple } = await import(module);
        ctx.broadcast<typeof Double>(Double).hear();
        await double.ask.count();
        return await ctx.spawn(Triple, { core: 0 }) as unknown as typeof double;
      },
      TWINS,
      refs[0],
    );
    assertEquals(await counts(), [1, 1, 1, 1, 0, 1]);
    assertEquals(await spawned.ask.scale(1), 3);

    assertEquals(await engine.lookup(Triple, "3"), refs[3]);
    assertEquals(await engine.lookup(hidden.Five, "4"), refs[4]);
    await assertRejects(() => engine.lookup(Double, "1"), TypeError, "Cannot look up");
    await assertRejects(() => engine.lookup(hidden.Five, "5"), TypeError, "Cannot look up");
  });
}

const ADDER =
  "const adder = (k) => class Adder extends Actor { add() { return k; } hear() {} }; export const Adder = adder(1);";

function spawning(classes: string, options?: string) {
  return main(
    `for (const Class of [${classes}]) {
      console.log(await engine.spawn(Class).then((ref) => ref.ask.add(), ({ name }) => name));
    }`,
    options,
  );
}

Deno.test("a twin that is not exported is refused, whichever is spawned first", async () => {
  const outputs = await Promise.all([
    run({ "main.ts": `${ADDER} ${spawning("adder(10), Adder, adder(10)")}` }),
    run({
      "actors.ts": `export ${ADDER}`,
      "main.ts": `import { adder, Adder } from "./actors.ts";
        ${spawning("adder(10), Adder, adder(10)", '{ cores: 1, modules: ["./actors.ts"] }')}`,
    }),
  ]);
  for (const { stdout } of outputs) assertEquals(stdout, "TypeError\n1\nTypeError\n");
});

Deno.test("twins are found through a module that only the cores import", async () => {
  const { stdout } = await run({
    "actors.ts": `${ADDER} export const Other = adder(2);`,
    "all.ts": 'export * from "./actors.ts";',
    "plain.ts": 'export class Plain extends Actor {} if (!self.name) console.log("on main");',
    "main.ts": `import { Adder, Other } from "./actors.ts";
      ${spawning("Other, Adder", '{ cores: 1, modules: ["./all.ts", "./plain.ts"] }')}`,
  });
  assertEquals(stdout, "2\n1\n");
});

Deno.test("a module that is imported late, and has not ended, can spawn its own class", async () => {
  const { stdout } = await run({
    "main.ts": 'await import("./app.ts");',
    "app.ts":
      `const adder = (k) => class extends Actor { static module = import.meta.url; add() { return k; } };
      export const Adder = adder(1);
      ${
        spawning("Adder, adder(2)", "{ cores: 1, modules: [] }")
          .replace("import.meta.main", "!self.name")
      }`,
  });
  assertEquals(stdout, "1\nTypeError\n");
});

Deno.test("a broadcast to a base that no core can tell from its twin is refused", async () => {
  const { stderr } = await run({
    "main.ts": `const base = () => class extends Actor { hear() {} };
      const Left = base(), Right = base();
      export class A extends Left { static module = import.meta.url; }
      export class B extends Right { static module = import.meta.url; }
      ${
      main(
        "await engine.spawn(A); await engine.spawn(B); engine.broadcast(Left).hear();",
        "{ cores: 1, modules: [] }",
      )
    }`,
  });
  assertStringIncludes(stderr, "a core cannot tell them apart. Export it from a module in");
});
