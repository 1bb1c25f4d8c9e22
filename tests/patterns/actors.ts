import { Actor, type Engine, type Ref } from "@troupe/actors";
import { poolOf, type TopicAddress, topicOf } from "@troupe/actors/patterns";
import { explore } from "@troupe/actors/testing";

/** Declares a test that must hold for many interleavings. */
export function simulatedTest(name: string, body: (engine: Engine) => unknown, runs = 10): void {
  Deno.test(name, () => explore({ runs, cores: 3 }, body));
}

export class Hand extends Actor {
  static module = import.meta.url;
  readonly #got: unknown[] = [];

  constructor(readonly greeting = "hello") {
    super();
  }
  who(_key?: unknown): string {
    return this.ctx.self.id;
  }
  greet(): string {
    return `${this.greeting} from ${this.ctx.core}`;
  }
  take(item: number): void {
    this.#got.push(item);
  }
  async takeSlowly(item: number): Promise<void> {
    await this.ctx.sleep(1);
    this.#got.push(item);
  }
  got(): unknown[] {
    return this.#got;
  }
  async nap(ms: number): Promise<string> {
    await this.ctx.sleep(ms);
    return this.who();
  }
  fail(): never {
    throw new Error("broken");
  }
  async *count(to: number, fails = false): AsyncIterable<number> {
    for (let n = 0; n < to; n++) yield n;
    if (fails) throw new Error("dry");
  }
  relay(other: Ref<Hand>): Promise<string> {
    return other.ask.who();
  }
  owners(members: readonly Ref<Hand>[], keys: string[]): Promise<string[]> {
    const hands = poolOf(members, { route: "by-key" });
    return Promise.all(keys.map((key) => hands.ask.who(key)));
  }
  announce(address: TopicAddress<number>, from: number, count: number): void {
    const numbers = topicOf(address);
    for (let n = from; n < from + count; n++) numbers.publish(n);
  }
}

export function spawnHands(engine: Engine, count: number): Promise<Ref<Hand>[]> {
  return Promise.all(Array.from({ length: count }, () => engine.spawn(Hand)));
}

export async function sumOf(engine: Engine, figure: "actors" | "deadLetters" | "handled") {
  return (await engine.stats()).cores.reduce((sum, core) => sum + core[figure], 0);
}
