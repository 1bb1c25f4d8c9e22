import { Actor, Engine, type Ref } from "@troupe/actors";
import { figure } from "../figures.ts";
import { checkEqual, type Finding, inTurns, millisecondsOf } from "./finding.ts";

const HANDLER_MS = 2;
const MESSAGES = 200;
const ROUNDS = 9;

export class Unlimited extends Actor {
  static module = import.meta.url;

  /** By the clock, so that both classes do the same work however V8 compiles them. */
  compute(): number {
    for (const until = performance.now() + HANDLER_MS; performance.now() < until;);
    return 1;
  }
}

export class Limited extends Unlimited {
  static timeLimit = 1000;
}

/** What `timeLimit` adds to a handler that keeps well within it. */
export async function* timeLimit(): AsyncGenerator<Finding> {
  await using engine = await Engine.start({ cores: 1, modules: [] });
  const perMessage = ({ ask }: Ref<Unlimited>) => async (): Promise<number> =>
    await millisecondsOf(async () => {
      const answers = await Promise.all(Array.from({ length: MESSAGES }, () => ask.compute()));
      checkEqual("the count of answers", answers.reduce((sum, each) => sum + each), MESSAGES);
    }) / MESSAGES;
  const actors = [await engine.spawn(Unlimited), await engine.spawn(Limited)];
  const [without, within] = await inTurns(ROUNDS, ...actors.map(perMessage));
  yield {
    what: `The cost of a timeLimit, on handlers of ${HANDLER_MS} ms`,
    value: (within / without - 1) * 100,
    unit: "%",
    target: { atMost: 5 },
    detail: `${figure((within - without) * 1000)} µs more than ${figure(without)} ms a message`,
  };
}
