// Entities that run a test's own code, on virtual time.

import type { Engine } from "@troupe/actors";
import { entities, type EntitiesOptions, Entity } from "@troupe/actors/entities";
import { simulate } from "@troupe/actors/testing";
import { MemoryStore } from "../../core/entities/stores/memory/store.ts";
import type { Commit } from "../../core/entities/stores/store.ts";
import { recordingLogger } from "../support/engine.ts";

type Deed = (self: Hand) => unknown;
const deeds: Deed[] = [];
/** The starts and stops of this test's instances. */
export const events: string[] = [];
export const hooks: { onStart?: Deed; onStop?: Deed; onAlarm?: Deed } = {};

/** Runs the test's own code. */
export class Hand extends Entity<unknown> {
  get own() {
    return { entity: this.entity, ctx: this.ctx };
  }
  do(deed: number) {
    return deeds[deed](this);
  }
  /** Named as the methods of the runtime's own actors are. */
  open() {
    return "open";
  }
  async *ticks() {
    for (;;) yield await this.ctx.sleep(10_000);
  }
  protected override onStart() {
    events.push(`start ${this.entity.key}`);
    return hooks.onStart?.(this);
  }
  protected override onStop() {
    events.push(`stop ${this.entity.key}`);
    return hooks.onStop?.(this);
  }
  protected override onAlarm() {
    return hooks.onAlarm!(this);
  }
}

export class TransactionalHand extends Hand {
  static transactional = true;
}

type Options = Partial<EntitiesOptions> & { Class?: typeof Hand };

export async function open(engine: Engine, { Class = Hand, ...options }: Options) {
  const hands = await entities(engine, Class, { name: "hands", ...options });
  const number = (deed: (own: Hand["own"]) => unknown) => deeds.push((self) => deed(self.own)) - 1;
  type Code = Parameters<typeof number>[0];
  return {
    engine,
    hands,
    number,
    ask: (key: string, deed: Code) =>
      hands.get(key).with({ timeout: Infinity }).ask.do(number(deed)),
    tell: (key: string, deed: Code) => hands.get(key).tell.do(number(deed)),
    enqueue: (key: string, deed: Code) => hands.get(key).enqueue.do(number(deed)),
  };
}

type Scene = Awaited<ReturnType<typeof open>> & Pick<ReturnType<typeof recordingLogger>, "logs">;

export function test(
  name: string,
  options: Options,
  body: (scene: Scene) => unknown,
) {
  Deno.test(name, async () => {
    const { logger, logs } = recordingLogger();
    events.length = 0;
    hooks.onStart = hooks.onStop = hooks.onAlarm = undefined;
    await simulate(
      { seed: 1, cores: options.maxActive ?? options.mailboxLimit ? 1 : 2, logger },
      async (engine) => body({ ...await open(engine, options), logs }),
    );
  });
}

/** Has each commit to memory wait for `before`, which may throw. */
export function beforeCommits(before: (commit: Commit) => unknown): Disposable {
  const { commit } = MemoryStore.prototype;
  MemoryStore.prototype.commit = async function (changes) {
    await before(changes);
    return await commit.call(this, changes);
  };
  return { [Symbol.dispose]: () => MemoryStore.prototype.commit = commit };
}
