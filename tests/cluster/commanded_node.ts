// A node that takes commands on its standard input, as JSON lines. It is run in a checkout of each
// release, so it may use only what 0.1 has.

import { TextLineStream } from "@std/streams";
import { Engine } from "@troupe/actors";
import { joinCluster, type Registration } from "@troupe/actors/cluster";
import { ALLOWED, Target } from "./actors.ts";

const logger = { debug() {}, info() {}, warn: console.error, error: console.error };
const engine = await Engine.start({ cores: 1, modules: [], logger });
const cluster = await joinCluster(engine, JSON.parse(Deno.args[0]));
cluster.allow(Target, ALLOWED);
const target = await engine.spawn(Target);
const held = new Map<string, Registration>();
const queue = (name: string) => cluster.queue<Target>(name);

const commands: Record<string, (name: string, more: never) => unknown> = {
  nodes: () => cluster.nodes(),
  malformed: () => cluster.stats().malformed,
  notes: () => target.ask.notes(),
  expose: async (name, group) => void held.set(name, await cluster.expose(name, target, { group })),
  close: (name) => held.get(name)?.close(),
  pid: async (name) => (await cluster.lookup(Target, name))?.ask.pid(),
  notesOf: async (name) => (await cluster.lookup(Target, name))?.ask.notes(),
  add: async (name, [method, argument]: ["note" | "fail", string]) =>
    (await queue(name)).add[method](argument),
  consume: async (name) =>
    void held.set(name, await (await queue(name)).consume(target, { maxAttempts: 1 })),
  setAside: async (name) => Array.fromAsync((await queue(name)).setAside()),
};

console.log("{}");
const input = Deno.stdin.readable.pipeThrough(new TextDecoderStream());
for await (const line of input.pipeThrough(new TextLineStream()) as ReadableStream<string>) {
  const [command, name, more] = JSON.parse(line);
  try {
    console.log(JSON.stringify({ value: await commands[command](name, more as never) }));
  } catch (error) {
    console.log(JSON.stringify({ error: (error as Error).message }));
  }
}
await engine.stop();
