import type { Ref, Runtime } from "@troupe/actors";
import type { Entities } from "@troupe/actors/entities";
import type { Dice } from "../testing/chaos/plan.ts";
import type { Dialer } from "./dialer.ts";
import { ledger } from "./ledger.ts";
import { FOR_EVER, Hearer, Member, PARENTS, ReentrantMember } from "./members.ts";
import { type Deed, type Receiver, Sender } from "./sender.ts";
import { type Tally, useTallies } from "./tally.ts";

/** How many things one driver has under way, which is what bounds the load. */
const LANES = 32;
/** How many actors one driver has spawned and not yet stopped, and how many others it knows. */
const FLOCK = 10;
/** Keeps closed connections, which the system remembers for a minute, from using up the ports. */
const DIAL_PAUSE = 30;

const ANSWER: Deed = { kind: "answer" };

/** One thread's source of random work. It lasts the whole run. */
export class Driver {
  readonly sender: Sender;
  readonly #flock: Ref<Member>[] = [];
  /** Children of its flock, and actors of other drivers. Many are gone. */
  readonly #strangers: Ref<Receiver>[] = [];
  #broadcasts = 0;

  constructor(
    readonly runtime: Runtime,
    readonly dice: Dice,
    readonly veterans: readonly Ref<Receiver>[],
    readonly dialer: Dialer,
    readonly tallies: Entities<Tally>,
    readonly watch?: (ref: Ref) => void,
  ) {
    this.sender = new Sender(ledger().newActor(), dice, false);
  }

  /** Works for `ms` milliseconds, then stops all that it has spawned. */
  async play(ms: number): Promise<void> {
    const { runtime } = this;
    const end = runtime.now() + ms;
    const goOn = (): boolean => runtime.now() < end && !ledger().crowded && !ledger().breach;
    const repeat = async (move: () => unknown): Promise<void> => {
      while (goOn()) await move();
    };
    await Promise.all([
      repeat(() => this.dialer.call().then(() => runtime.sleep(DIAL_PAUSE))),
      useTallies(runtime, this.tallies, this.dice, goOn),
      ...Array.from({ length: LANES }, () => repeat(() => this.#move())),
    ]);
    await Promise.all(this.#flock.splice(0).map((member) => this.#stop(member)));
  }

  async #move(): Promise<void> {
    const { dice, sender } = this;
    const roll = dice.random();
    const target = this.#anyone();
    if (roll < 0.1) await this.#spawn();
    else if (roll < 0.13) await this.#lookUp();
    else if (roll < 0.15) this.#broadcast();
    else if (roll < 0.25) await sender.stream(target);
    else if (roll < 0.65) await sender.ask(target, this.#deed());
    else {
      await sender.ready(target);
      sender.tell(target, this.#deed());
      for (let left = dice.below(dice.pick([2, 40])); left > 0; left--) sender.tell(target, ANSWER);
    }
  }

  #anyone(): Ref<Receiver> {
    const some = this.dice.pick([this.#flock, this.#flock, this.#strangers, this.veterans]);
    return this.dice.pick(some.length > 0 ? some : this.veterans);
  }

  #deed(): Deed {
    const { dice } = this;
    const roll = dice.random();
    if (roll < 0.06) return { kind: dice.pick(["throw", "reject", "throw in a timer", "quit"]) };
    if (roll < 0.07) return { kind: "abandon", peer: this.#anyone() };
    if (roll < 0.27) {
      return { kind: dice.pick(["forward", "forward", "consult", "watch"]), peer: this.#anyone() };
    }
    return { kind: dice.pick(["answer", "answer", "answer", "answer", "nap", "later"]) };
  }

  async #spawn(): Promise<void> {
    const { dice, runtime } = this;
    const number = ledger().newActor();
    const member = await ledger().follow(
      "spawn",
      () =>
        runtime.spawn(dice.pick([Member, Member, ReentrantMember, ...PARENTS]), {
          args: [{ number, seed: dice.below(2 ** 31) }],
          core: dice.below(runtime.cores),
          name: dice.chance(0.7) ? `member ${number}` : undefined,
          supervise: dice.chance(0.5) ? FOR_EVER : undefined,
          mailboxLimit: dice.chance(0.3) ? 4 : undefined,
        }),
      ["stopped"],
    );
    if (member === undefined) return;
    ledger().count("spawned");
    this.watch?.(member);
    this.#flock.push(member);
    const kin = await ledger().follow("ask", () => member.ask.kin(), ["stopped", "mailbox-full"]);
    this.#meet(kin ?? []);
    if (this.#flock.length > FLOCK) await this.#stop(this.#flock.splice(dice.below(FLOCK), 1)[0]);
  }

  async #lookUp(): Promise<void> {
    const name = `member ${ledger().newActor() - this.dice.below(50)}`;
    const found = await ledger().follow("lookup", () => this.runtime.lookup(Member, name));
    if (found) this.#meet([found]);
  }

  #meet(refs: Ref<Receiver>[]): void {
    this.#strangers.unshift(...refs);
    this.#strangers.splice(FLOCK);
  }

  /** Counts as one message for each core, whose agent is sure to be there. */
  #broadcast(): void {
    const { runtime, sender: { number } } = this;
    ledger().count("broadcast");
    runtime.broadcast(Hearer).hear(
      ledger().send(number, runtime.cores),
      number,
      ++this.#broadcasts,
    );
  }

  #stop(member: Ref): Promise<void> {
    return ledger().follow("stop", () => member.stop());
  }
}
