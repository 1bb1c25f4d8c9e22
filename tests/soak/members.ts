import { Actor, type Ref, type Strategy, type SuperviseOptions } from "@troupe/actors";
import type { Dice } from "../testing/chaos/plan.ts";
import { type Cargo, checkCargo } from "./cargo.ts";
import { diceFor } from "./dice.ts";
import { ledger, planted } from "./ledger.ts";
import { type Answer, type Deed, type Receiver, Sender } from "./sender.ts";

/** Restarts an actor however often it fails, so that its parent never does. */
export const FOR_EVER: SuperviseOptions = { maxRestarts: Infinity };

/** The lasting children on this core that have had an instance. */
const started = new Set<number>();

export interface Role {
  readonly number: number;
  readonly seed: number;
  /** It lasts the whole run, so whatever the engine keeps for it adds up. */
  readonly lasting?: boolean;
  /** Its parent's strategy, if it is supervised. */
  readonly under?: Strategy;
}

/** Gets broadcasts. */
export abstract class Hearer<Self = unknown> extends Actor<Self> {
  abstract hear(firstMessage: number, sender: number, serial: number): void;
}

/** Does what each message says, failing included. */
export class Member extends Hearer<Member> implements Receiver {
  static readonly module = import.meta.url;
  protected readonly dice: Dice;
  readonly #sender: Sender;
  readonly #lastHeard = new Map<number, number>();

  constructor(protected readonly role: Role) {
    super();
    // A new number sets a restarted instance apart, which would otherwise fail as the last one did.
    this.dice = diceFor(role.seed, ledger().newActor());
    this.#sender = new Sender(role.number, this.dice, true);
    if (!role.lasting || !role.under) return;
    if (started.has(role.number)) ledger().count(`restarted: ${role.under}`);
    started.add(role.number);
  }

  protected override onStart(): unknown {
    if (!this.role.lasting && this.dice.chance(0.02)) throw planted("onStart");
    return this.dice.chance(0.1) && this.ctx.sleep(1);
  }

  protected override onStop(): unknown {
    if (this.dice.chance(0.05)) throw planted("onStop");
    return this.dice.chance(0.1) && this.ctx.sleep(1);
  }

  hear(_firstMessage: number, sender: number, serial: number): void {
    if (serial <= (this.#lastHeard.get(sender) ?? 0)) {
      ledger().fail(`order: broadcast ${serial} from ${sender} came twice or late`);
    }
    this.#lastHeard.set(sender, serial);
  }

  work(message: number, deed: Deed, cargo: Cargo, first = message): Answer | Promise<Answer> {
    checkCargo(first, cargo);
    try {
      return this.#do(deed, [first, cargo]);
    } finally {
      ledger().handled(message, this.role.number);
    }
  }

  count(message: number, items: number, fails: boolean): AsyncIterable<number> {
    ledger().handled(message, this.role.number);
    return this.#produce(items, fails);
  }

  /** Its children. */
  kin(): Ref<Receiver>[] {
    return [];
  }

  #do(deed: Deed, answer: Answer): Answer | Promise<Answer> {
    const { ctx, dice } = this;
    switch (deed.kind) {
      case "nap":
        return ctx.sleep(dice.below(4)).then(() => answer);
      case "later":
        return ctx.later(ctx.sleep(dice.below(8)).then(() => answer));
      case "throw":
        throw planted("a handler");
      case "reject":
        return ctx.sleep(0).then(() => Promise.reject(planted("a continuation")));
      case "throw in a timer":
        ctx[dice.pick(["after", "every"] as const)](dice.below(5), () => {
          throw planted("a timer");
        });
        break;
      case "forward": {
        ledger().count("forwarded");
        const message = ledger().send(this.role.number);
        return ctx.forward(deed.peer).work(message, { kind: "answer" }, answer[1], answer[0]);
      }
      case "consult":
        return this.#sender.ask(deed.peer, { kind: "answer" }).then(() => answer);
      case "watch":
        ctx.watch(deed.peer);
        break;
      case "abandon":
        if (this.role.lasting) break;
        // It stops with a stream open and unread, whose producer must be released all the same.
        void ledger().follow("stream", async () => {
          const items = deed.peer.ask.count(ledger().send(this.role.number), 1000, false);
          await items[Symbol.asyncIterator]().next();
        }, ["stopped", "mailbox-full", "deadlock"]).then(() => ctx.stop());
        break;
      case "quit":
        if (!this.role.lasting) ctx.stop();
    }
    return answer;
  }

  async *#produce(items: number, fails: boolean): AsyncIterable<number> {
    const end = ledger().begin("producer");
    try {
      for (let item = 0; item < items; item++) {
        if (this.dice.chance(0.005)) await this.ctx.sleep(1);
        yield item;
      }
      if (fails) throw planted("a stream");
    } finally {
      end();
    }
  }
}

export class ReentrantMember extends Member {
  static readonly reentrant = true;
}

/** Supervises three children, on any cores. */
export class OneForOne extends Member {
  static readonly strategy: Strategy = "one-for-one";
  readonly #children: Ref<Receiver>[] = [];

  protected override async onStart(): Promise<void> {
    const { ctx, dice, role: { lasting } } = this;
    const under = (this.constructor as typeof OneForOne).strategy;
    for (let count = 0; count < 3; count++) {
      const role = { number: ledger().newActor(), seed: dice.below(2 ** 31), lasting, under };
      const brittle = { maxRestarts: dice.below(3), within: 20, backoff: dice.below(2) };
      const supervise = lasting ? FOR_EVER : brittle;
      this.#children.push(
        await ctx.spawn(Member, { args: [role], core: dice.below(ctx.cores), supervise }),
      );
    }
  }

  override kin(): Ref<Receiver>[] {
    return this.#children;
  }
}

export class OneForAll extends OneForOne {
  static override readonly strategy = "one-for-all";
}

export class RestForOne extends OneForOne {
  static override readonly strategy = "rest-for-one";
}

export const PARENTS = [OneForOne, OneForAll, RestForOne];
