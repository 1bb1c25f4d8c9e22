// Asks, brief actors and real text on Troupe. The sender is on the first core and the receiver on
// the last.

// deno-lint-ignore-file require-await -- These rows measure `async` handlers that never wait.

import { Actor, type Engine, type Ref } from "@troupe/actors";
import {
  BRANCHES,
  type ChatLine,
  chatLineNumber,
  type EverydayProgram,
  textNumber,
  weighChatLine,
  weighText,
} from "./everyday.ts";
import { addUp, keepAsking, type Program, timed } from "./program.ts";
import { Streamer } from "./troupe_ordinary.ts";
import { deal } from "./troupe_savina/master.ts";

export class Desk extends Actor {
  static module = import.meta.url;
  #sum = 0;

  async next(n: number): Promise<number> {
    return n + 1;
  }
  async consult(other: Ref<Desk>, n: number): Promise<number> {
    return await other.ask.next(n);
  }
  text(text: string): void {
    this.#sum += weighText(text);
  }
  chat(line: ChatLine): void {
    this.#sum += weighChatLine(line);
  }
  mark(streamer: Ref<Streamer>): void {
    streamer.tell.marked();
  }
  total(): number {
    return this.#sum;
  }
}

/** Each method does `count` of its kind, and gives the sum that they came to. */
export class Visitor extends Streamer {
  static override module = import.meta.url;

  asks(desk: Ref<Desk>, count: number, inFlight: number): Promise<number> {
    return keepAsking(count, inFlight, (n) => desk.ask.next(n));
  }
  timedAsks(desk: Ref<Desk>, count: number, inFlight: number): Promise<number> {
    const ask = (n: number) => desk.with({ timeout: 5000 }).ask.next(n + 1).then((m) => m - 1);
    return keepAsking(count, inFlight, ask);
  }
  async fanOut(_desk: Ref<Desk>, count: number): Promise<number> {
    const spawn = (core: number) => this.ctx.spawn(Desk, { core });
    const fronts = await deal(this.ctx, BRANCHES, spawn);
    const backs = await deal(this.ctx, BRANCHES - 1, spawn);
    const ask = (_: unknown, n: number) =>
      fronts[n % fronts.length].ask.consult(backs[n % backs.length], n);
    return addUp(await Promise.all(Array.from({ length: count }, ask)));
  }
  briefActors(_desk: Ref<Desk>, count: number, inFlight: number): Promise<number> {
    return keepAsking(count, inFlight, async (n) => {
      const desk = await this.ctx.spawn(Desk);
      const answer = await desk.ask.next(n);
      await desk.stop();
      return answer;
    });
  }
  texts(desk: Ref<Desk>, count: number, burst: number): Promise<number> {
    return this.stream(desk, count, burst, (from, to) => {
      for (let n = from; n < to; n++) desk.tell.text(textNumber(n));
    });
  }
  chatLines(desk: Ref<Desk>, count: number, burst: number): Promise<number> {
    return this.stream(desk, count, burst, (from, to) => {
      for (let n = from; n < to; n++) desk.tell.chat(chatLineNumber(n));
    });
  }
}

type Errand = "asks" | "timedAsks" | "fanOut" | "briefActors" | "texts" | "chatLines";

export function everydayPrograms(engine: Engine): Record<EverydayProgram, Program> {
  const program = (errand: Errand): Program => async (job) => {
    const visitor = await engine.spawn(Visitor, { core: 0 });
    const desk = await engine.spawn(Desk, { core: engine.cores - 1 });
    const sum = await timed(job, () => visitor.ask[errand](desk, job.count, job.burst));
    await Promise.all([visitor.stop(), desk.stop()]);
    return sum;
  };
  return {
    "everyday-ask": program("asks"),
    "everyday-timeout": program("timedAsks"),
    "everyday-fan-out": program("fanOut"),
    "everyday-brief": program("briefActors"),
    "everyday-text": program("texts"),
    "everyday-chat": program("chatLines"),
  };
}
