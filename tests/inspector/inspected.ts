import { Actor, type EngineOptions, json, type Ref } from "@troupe/actors";
import { Entity } from "@troupe/actors/entities";
import { inspect } from "@troupe/actors/inspector";
import { assertEquals } from "@std/assert";
import type { TreeNode, View } from "../../core/inspector/view.ts";
import { startEngine } from "../support/engine.ts";
import { blockUntil, type Gate, never, opened } from "../support/puppet.ts";

/** Does whatever it takes to get on the page. */
export class Clerk extends Actor {
  static module = import.meta.url;
  #grinding = false;

  /** Computes without a break, a millisecond to a message, until it stops. */
  grind(again = false) {
    if (this.#grinding && !again) return;
    this.#grinding = true;
    for (const end = performance.now() + 1; performance.now() < end;);
    this.ctx.after(0, () => (this.ctx.self as Ref<Clerk>).tell.grind(true));
  }
  /** The same at 20 ms a message, and with the next one always waiting. */
  dawdle() {
    for (const end = performance.now() + 20; performance.now() < end;);
    if (!this.ctx.signal.aborted) (this.ctx.self as Ref<Clerk>).tell.dawdle();
  }
  jam(gate: Gate) {
    blockUntil(gate);
  }
  /** Keeps its core's loop from ever resting. */
  churn() {
    (this.ctx.self as Ref<Clerk>).tell.churn();
  }
  async jamAfter(awaited: "asks" | "sleep" | "timeout", other: Ref<Clerk>, gate: Gate) {
    if (awaited === "asks") await Promise.all([other.ask.staff(0), other.ask.staff(0)]);
    else if (awaited === "sleep") await this.ctx.sleep(5);
    else await new Promise((resolve) => setTimeout(resolve, 5));
    blockUntil(gate);
  }
  /** Blocks from a callback that the engine knows nothing of. */
  jamSoon(gate: Gate) {
    setTimeout(() => blockUntil(gate), 50);
  }
  async hold(gate: Gate, _payload?: unknown) {
    await opened(gate);
  }
  async pass(next: Ref<Clerk>, gate: Gate) {
    await next.ask.hold(gate);
  }
  crash(message: string, secret?: unknown) {
    this.ctx.log.error("about to crash", secret, `with ${secret}`);
    throw Object.assign(new RangeError(message, { cause: new Error("the root") }), { secret });
  }
  hurl(value: unknown) {
    throw value;
  }
  parse(text: string) {
    JSON.parse(text);
  }
  async listen() {
    const options = { protocol: json(), onMessage() {} };
    return (await this.ctx.serve("tcp://127.0.0.1:0", options)).address.port;
  }
  hire(name: string | undefined, core: number): Promise<Ref<Clerk>> {
    return this.ctx.spawn(Clerk, { name, core, supervise: { maxRestarts: Infinity } });
  }
  async staff(count: number) {
    for (let hired = 0; hired < count; hired += 1000) {
      const batch = Array.from({ length: Math.min(1000, count - hired) });
      await Promise.all(batch.map((_, index) => this.ctx.spawn(Temp, { core: index % 2 })));
    }
  }
}

export class Temp extends Actor {
  static module = import.meta.url;
}

export class Prices extends Actor {
  static module = import.meta.url;

  async *feed() {
    for (;;) yield await this.ctx.sleep(300);
  }
  quote() {
    return this.ctx.later(never());
  }
}

/** Is slow by itself, and has requests open that have no part in that. */
export class Payments extends Actor {
  static module = import.meta.url;

  constructor(private readonly prices: Ref<Prices>) {
    super();
  }

  subscribe() {
    this.prices.ask.quote().catch(() => {});
    Array.fromAsync(this.prices.ask.feed()).catch(() => {});
  }
  async charge(gate: Gate) {
    this.subscribe();
    await opened(gate);
  }
}

export class Till extends Entity<never> {
  static module = import.meta.url;

  jam(gate?: Gate) {
    if (gate) blockUntil(gate);
  }
  async hold(gate: Gate) {
    await opened(gate);
  }
}

/** An engine with its inspector. */
export async function inspected(options: EngineOptions = {}) {
  const engine = await startEngine(options);
  const inspector = await inspect(engine);
  const { url } = inspector;
  return {
    engine,
    inspector,
    url,
    ...viewsAt(url),
    async [Symbol.asyncDispose]() {
      await engine.stop();
      await inspector.closed;
    },
  };
}

/** Asks as the page does. */
export function viewsAt(url: string) {
  const view = async (query = ""): Promise<View> => {
    const response = await fetch(`${url}view?${query}`);
    assertEquals(response.status, 200);
    return await response.json();
  };
  /** What `find` finds in the first view that has it. Nothing announces a view, so this polls. */
  const until = async <T>(find: (view: View) => T | false | undefined, query = "") => {
    for (const deadline = Date.now() + 30_000;;) {
      const latest = await view(query);
      const found = find(latest);
      if (found) return found;
      if (Date.now() > deadline) throw new Error(`${find} never held: ${JSON.stringify(latest)}`);
      await new Promise((resolve) => setTimeout(resolve, 25));
    }
  };
  /** The tree, from a view that every thread has answered. */
  const tree = (query = "") =>
    until(({ tree }) => !tree.partial && !JSON.stringify(tree).includes('"stale"') && tree, query);
  return { view, until, tree };
}

/** A line for each listed actor, indented by its depth. */
export function outline(nodes: readonly TreeNode[], depth = 0): string[] {
  return nodes.flatMap((node) => [
    `${"  ".repeat(depth)}${node.name ?? node.className} on ${node.thread}`,
    ...outline(node.nodes, depth + 1),
  ]);
}
