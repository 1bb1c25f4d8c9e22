import { assertEquals, assertMatch } from "@std/assert";
import { entities, type EntitiesOptions } from "@troupe/actors/entities";
import { startEngine } from "../support/engine.ts";
import { runDeno } from "../support/process.ts";
import { Drawer, Money } from "./drawer.ts";

export const CLI = ["run", "-A", "core/cli/mod.ts"];
export const ALARM = Date.UTC(2100, 0, 1);
/** Would retitle a window, clear the screen, and turn the text round. */
export const UNRULY = "\x1b]0;title\x07\x9b2J\u202e\0\ud800\n'; --";

/** Runs the command line, which must succeed and warn of nothing. */
export async function cli(...args: string[]): Promise<string> {
  const { code, stdout, stderr } = await runDeno([...CLI, ...args]);
  assertEquals([code, stderr], [0, ""]);
  return stdout;
}

export async function json(...args: string[]) {
  return JSON.parse(await cli("--json", ...args));
}

/** It must end with status 1 and one line. */
export async function refuses(args: string[], pattern: RegExp): Promise<void> {
  const { code, stdout, stderr } = await runDeno([...CLI, ...args]);
  assertEquals([code, stdout], [1, ""], stderr);
  assertMatch(stderr, /^error: .*\n$/);
  assertMatch(stderr, pattern);
}

/** A program that has the name "drawers" open. While `jammed`, its handler `pull` throws. */
export async function openDrawers(
  store: EntitiesOptions["store"],
  jammed = false,
  name = "drawers",
) {
  const engine = await startEngine({ cores: 1 });
  const drawers = await entities(engine, Drawer, { name, store, args: [jammed], maxAttempts: 1 });
  return { engine, drawers, [Symbol.asyncDispose]: () => engine.stop() };
}

/** Stores something of every kind, under two names. */
export async function fill(store: EntitiesOptions["store"]): Promise<void> {
  await using program = await openDrawers(store, true);
  const { drawers, engine } = program;
  const top = drawers.get("top");
  await top.ask.put({ price: new Money(250n), tags: new Set(["new"]), seen: new Map([[1, NaN]]) });
  await top.ask.file("letters", [["b", { to: "Bob" }], [2, "two"], [-1.5, new Uint8Array([1, 2])]]);
  await top.ask.file("notes", [["a", null]]);
  await top.ask.label("red", ALARM);
  await top.with({ idempotencyKey: "once" }).ask.put(await drawers.peek("top"));
  await top.with({ at: ALARM, id: "dust" }).enqueue.put(1);
  await drawers.get(UNRULY).ask.put({ [UNRULY]: new Error(UNRULY) });
  await drawers.get("k".repeat(512)).ask.file(UNRULY, [[UNRULY, UNRULY]]);
  for (const item of ["first", "second"]) await drawers.get("low").enqueue.pull(item);
  while ((await drawers.stats()).setAside < 2) await engine.sleep(5);
  const others = await entities(engine, Drawer, { name: "others", store, args: [false] });
  await others.get("top").ask.put("another");
}

/** All that the commands print of what `fill` has stored. */
export function everything(store: string, ...flags: string[]): Promise<string[]> {
  return Promise.all([
    ["names"],
    ["keys", "drawers"],
    ["queued"],
    ["show", "drawers", "top"],
    ["show", "drawers", "k".repeat(512)],
    ["show", "drawers", JSON.stringify(UNRULY)],
  ].map(([command, ...operands]) => cli(command, store, ...operands, ...flags)));
}

/** Checks that a program can use all that `fill` has stored, and that `retry` reaches it. */
export async function worksOn(store: EntitiesOptions["store"], ...location: string[]) {
  await using program = await openDrawers(store);
  const { drawers, engine } = program;
  const top = drawers.get("top");
  const state = await drawers.peek("top");
  assertEquals((state as { price: Money }).price, new Money(250n));
  assertEquals(await Array.fromAsync(drawers.find("colour", { equals: "red" })), [{
    key: "top",
    value: "red",
  }]);
  assertEquals(await drawers.get("k".repeat(512)).ask.list(UNRULY), [[UNRULY, UNRULY]]);
  await top.ask.put("changed");
  await top.with({ idempotencyKey: "once" }).ask.put(state);
  assertEquals(await drawers.peek("top"), "changed");
  await top.dequeue("dust");

  assertEquals(await json("retry", ...location, "others"), { retried: 0 });
  assertEquals(await cli("retry", ...location), "Put 2 messages back\n");
  while ((await drawers.stats()).queued > 0) await engine.sleep(20);
  assertEquals(await drawers.peek("low"), ["first", "second"]);
  assertEquals(await json("queued", ...location), []);
}
