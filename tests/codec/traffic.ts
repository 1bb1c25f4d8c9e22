// Sends random messages through compiled writers and invokers, and checks each on both sides.
// Run as a program, it does so in an engine of its own.

import { assertEquals, assertThrows } from "@std/assert";
import { Actor, Engine, type Ref } from "@troupe/actors";
import { canCompile } from "../../core/codec/compile.ts";
import { ActorRef } from "../../core/send/actor_ref.ts";
import { range } from "../support/values.ts";
import { HOSTILE, messageMaker, portrait } from "./graphs.ts";

type Methods = Record<string, (...values: unknown[]) => unknown>;

const NAMES = ["plain", ...HOSTILE];
/** Around the most that code is compiled for, and the most that a header can count. */
const ARITIES = [14, 15, 16, 17, 253, 254, 255, 256, 300];
const BATCH = 24;

/** A ref is drawn with its holder, if that is not the one who looks at it. */
function draw(values: unknown, own: Ref): string {
  const { holder } = own as unknown as ActorRef;
  return portrait(values, (value) => value instanceof ActorRef && value.holder === holder);
}

/** Has a method for each of `NAMES`, which draws its arguments and gives them back if asked. */
export class Painter extends Actor {
  static module = import.meta.url;
  #seen: string[] = [];

  static {
    for (const name of NAMES) {
      (this.prototype as unknown as Methods)[name] = function (this: Painter, ...values) {
        this.#seen.push(name + draw(values, this.ctx.self));
      };
      (this.prototype as unknown as Methods)[`echo ${name}`] = (...values) => values;
    }
  }

  seen() {
    return this.#seen.splice(0);
  }
  /** Sends from a core, to itself or another. */
  drive(seed: number, rounds: number, painters: Ref<Painter>[]) {
    return exchange(seed, rounds, painters);
  }
}

async function exchange(seed: number, rounds: number, painters: Ref<Painter>[], engine?: Engine) {
  const make = messageMaker(seed, painters);
  const stubs = painters.map((painter) => painter as unknown as Ref<Methods>);
  for (let round = 0; round < rounds; round++) {
    const expected = painters.map((): string[] => []);
    const echoes = [];
    const name = NAMES[(round + seed + (round / ARITIES.length | 0)) % NAMES.length];
    for (const step of range(BATCH)) {
      // Runs of one arity, which grows from round to round; then a jump, for each way to send.
      const arity = step < BATCH - 3 ? (step >> 1) % (round + 2) : ARITIES[round % ARITIES.length];
      const values = make(arity);
      const picture = draw(values, painters[0]);
      const to = round % painters.length;
      if (step % 10 === 9) {
        assertThrows(() => stubs[to].tell[name](...values, { id: [draw] }), TypeError, "function");
      }
      if (step % 12 === 11 && engine !== undefined) {
        (engine.broadcast(Painter) as unknown as Methods)[name](...values);
        for (const list of expected) list.push(name + picture);
      } else if (step % 6 === 4) {
        const answer = stubs[to].ask[`echo ${name}`](...values);
        echoes.push(answer.then((echo) => assertEquals(draw(echo, painters[0]), picture)));
      } else {
        stubs[to].tell[name](...values);
        expected[to].push(name + picture);
      }
    }
    await Promise.all(echoes);
    assertEquals(await Promise.all(painters.map((painter) => painter.ask.seen())), expected);
  }
}

export async function runTraffic(engine: Engine, seed: number, rounds: number) {
  const painters = [
    await engine.spawn(Painter, { core: 0 }),
    await engine.spawn(Painter, { core: 1 }),
  ];
  await exchange(seed, rounds, painters, engine);
  const driver = await engine.spawn(Painter, { core: 0 });
  await driver.with({ timeout: 600_000 }).ask.drive(seed + 1, rounds, painters);
  assertEquals("ran" in globalThis, false);
}

if (import.meta.main) {
  await using engine = await Engine.start({ cores: 2 });
  await runTraffic(engine, 1, 9);
  console.log(`compiled: ${canCompile}`);
}
