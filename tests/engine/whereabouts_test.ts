import { assertEquals, assertRejects, assertStrictEquals, assertStringIncludes } from "@std/assert";
import { pool } from "@troupe/actors/patterns";
import { startEngine } from "../support/engine.ts";
import { Bank, Shop } from "./bank.ts";

/** The lines of the stack that `route` fails with, down to its own, without places and ids. */
async function outline(route: () => Promise<unknown>) {
  const { stack } = await route().catch((error) => error) as Error;
  const lines = stack!.split("\n")
    .map((line) => line.replace(/ \(file:.*/, "").replace(/\w+:\d+\.\d+\.\d+/g, "ID").trim())
    .filter((line) => !line.endsWith("(<anonymous>)"));
  return lines.slice(0, lines.indexOf("at async route") + 1);
}

Deno.test("a failed ask's stack has each hop and its caller, and none of the runtime", async () => {
  await using engine = await startEngine();
  const bank = await engine.spawn(Bank, { name: "main", core: 0 });
  const shop = await engine.spawn(Shop, { core: 1 });
  // The first goes by the general codec, and the others by compiled code.
  for (let round = 0; round < 3; round++) {
    assertEquals(
      await outline(async function route() {
        await shop.ask.buy(bank);
      }),
      [
        "RangeError: No funds",
        "at Bank.pay",
        '--- asked "pay" of actor ID (Bank "main") ---',
        "at async Shop.buy",
        '--- asked "buy" of actor ID (Shop) ---',
        "at async route",
      ],
    );
  }
  assertEquals(
    await outline(async function route() {
      await bank.with({ timeout: 1 }).ask.hang();
    }),
    [
      'AskError: Cannot get an answer to "hang" from actor ID (Bank "main"): nothing came within 1 ms',
      '--- asked "hang" of actor ID (Bank "main") ---',
      "at async route",
    ],
  );
  assertEquals(
    await outline(async function route() {
      for await (const _ of bank.ask.statements());
    }),
    [
      "Error: No more",
      "at Bank.statements",
      '--- asked "statements" of actor ID (Bank "main") ---',
      "at async route",
    ],
  );
  const banks = await pool(engine, Bank);
  assertEquals(
    await outline(async function route() {
      await banks.ask.pay();
    }),
    [
      "RangeError: No funds",
      "at Bank.pay",
      '--- asked "pay" of actor ID (Bank) ---',
      "at async route",
    ],
  );
});

Deno.test("what is no error, and a signal's own reason, are left as they are", async () => {
  await using engine = await startEngine();
  const bank = await engine.spawn(Bank);
  assertEquals(await bank.ask.toss({ stack: "mine" }).catch((error) => error), { stack: "mine" });
  const [controller, reason] = [new AbortController(), new Error("enough")];
  const { stack } = reason;
  const answer = bank.with({ signal: controller.signal }).ask.hang();
  controller.abort(reason);
  assertStrictEquals(await assertRejects(() => answer), reason);
  assertEquals(reason.stack, stack);
});

Deno.test("a ref shows its class and name on any thread, also once its actor has gone", async () => {
  await using engine = await startEngine();
  const bank = await engine.spawn(Bank, { name: 'a "b"\n', core: 0 });
  const long = await engine.spawn(Bank, { name: "x".repeat(100), core: 0 });
  const shop = await engine.spawn(Shop, { core: 1 });
  const shown = `Ref(Bank "a \\"b\\"\\n" ${bank.id})`;
  assertEquals([Deno.inspect(bank), await shop.ask.show(bank)], [shown, shown]);
  assertEquals(Deno.inspect(long), `Ref(Bank "${"x".repeat(58)}…" ${long.id})`);
  assertEquals(`${bank}`, `Ref(${bank.id})`);

  await bank.stop();
  const successors = [await engine.spawn(Shop, { core: 0 }), await engine.spawn(Bank, { core: 0 })];
  assertEquals(successors.map((ref) => Deno.inspect(ref).split(" ")[0]), ["Ref(Shop", "Ref(Bank"]);
  assertEquals(Deno.inspect(successors[1]), `Ref(Bank ${successors[1].id})`);
  const label = `actor ${bank.id} (Bank "a \\"b\\"\\n")`;
  await assertRejects(() => bank.ask.pay(), Error, label);
  assertStringIncludes((await engine.logs.reach(1))[0].message, `Dead letter: "pay" for ${label}`);
});

Deno.test("spawning under a name in use rejects with AlreadyExists", async () => {
  await using engine = await startEngine();
  await engine.spawn(Bank, { name: "main" });
  await assertRejects(
    () => engine.spawn(Shop, { name: "main" }),
    Deno.errors.AlreadyExists,
    "main",
  );
});

Deno.test("the stack of an error that was frozen before it was read is whole", async () => {
  await using engine = await startEngine();
  const bank = await engine.spawn(Bank);
  const shop = await engine.spawn(Shop);
  const error = Object.freeze(await assertRejects(() => shop.ask.buy(bank), RangeError));
  assertStringIncludes(error.stack!, '--- asked "buy"');
  assertStrictEquals(error.stack, error.stack);
});
