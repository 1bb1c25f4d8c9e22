import type { Actor, ActorClass, Ref, Runtime } from "@troupe/actors";
import { type Instance, type Ledger, planted } from "./ledger.ts";
import type { Dice, Plan } from "./plan.ts";

export interface Peer {
  /** `replyAs` is the number that the answer must have, which differs after a forward. */
  work(
    number: number,
    hops: number,
    gossip: Ref<Peer>[],
    replyAs?: number,
    ballast?: Uint8Array,
  ): Answer | Promise<Answer>;
  count(number: number, items: number, fails: boolean): AsyncIterable<number>;
  hear(number: number): void;
  ping(): Ref<Peer>[];
}

export interface Answer {
  number: number;
  gossip: Ref<Peer>[];
}

/** What the main thread and the actors both do to other actors, all of it written down. */
export class Player {
  readonly known: Ref<Peer>[] = [];

  constructor(
    readonly ledger: Ledger,
    readonly dice: Dice,
    readonly runtime: Runtime,
    readonly classFor: (plan: Plan) => ActorClass<Actor, [Plan, number, Ref<Peer>[]]>,
    readonly instances: Instance[],
    readonly instance: Instance | undefined,
  ) {}

  get id(): string {
    return this.instance?.life.id ?? "main";
  }

  learn(refs: Ref<Peer>[]): void {
    for (const ref of refs) if (!this.known.includes(ref)) this.known.push(ref);
  }

  gossip(): Ref<Peer>[] {
    return this.known.filter(() => this.dice.chance(0.6));
  }

  /** An actor that this one may wait for. */
  superior(): Ref<Peer> | undefined {
    const { lives, weather } = this.ledger;
    const rank = weather.cycles ? 0 : this.instance?.life.plan.rank ?? 0;
    return this.dice.pick(this.known.filter(({ id }) => lives.get(id)!.plan.rank > rank));
  }

  async spawn(plan: Plan): Promise<void> {
    const { ledger } = this;
    const parent = this.instance === undefined ? -1 : this.instances.push(this.instance) - 1;
    const args: [Plan, number, Ref<Peer>[]] = [plan, parent, this.gossip()];
    const spawn = this.runtime.spawn(this.classFor(plan), { ...plan.options, args });
    const ref = await ledger.wait(`${this.id} spawns actor ${plan.rank}`, spawn) as Ref<Peer>;
    ledger.lives.get(ref.id)!.spawnedAt = ledger.now();
    this.learn([ref]);
  }

  tell(to: Ref<Peer>, hops: number): void {
    const number = this.ledger.sent(this.id, to.id);
    this.ledger.told.add(number);
    // Some are too large for a ring, and take another way beside it.
    const ballast = new Uint8Array(this.dice.chance(0.05) ? this.dice.below(10_000) : 0);
    to.tell.work(number, hops, this.gossip(), number, ballast);
  }

  async ask(to: Ref<Peer>, hops: number, timeout?: number): Promise<void> {
    const { ledger } = this;
    const number = ledger.sent(this.id, to.id);
    const calls = timeout === undefined ? to : to.with({ timeout });
    const asked = calls.ask.work(number, hops, this.gossip());
    const answer = await ledger.wait(`${this.id} asks ${number}`, asked, timeout !== undefined);
    ledger.require(answer.number === number, `ask ${number} got the answer to ${answer.number}`);
    this.learn(answer.gossip);
  }

  async tellWhenReady(to: Ref<Peer>, hops: number, timeout?: number): Promise<void> {
    const ready = to.with({ timeout }).ready();
    await this.ledger.wait(`${this.id} awaits room in ${to.id}`, ready, timeout !== undefined);
    this.tell(to, hops);
  }

  async stop(to: Ref<Peer>, timeout?: number): Promise<void> {
    const { ledger } = this;
    const life = ledger.lives.get(to.id)!;
    life.stopsWanted++;
    const earlier = ledger.messages.filter((each) => each.from === this.id && each.to === to.id);
    const stop = to.with({ timeout }).stop();
    await ledger.wait(`${this.id} stops ${life}`, stop, timeout !== undefined);
    ledger.gone(life, "its stop() resolves");
    const { cycles, faults, slow } = ledger.weather;
    if (cycles || faults || slow || ledger.stopping || life.stopsAbove > 1) return;
    ledger.note("sole stop");
    for (const message of earlier) message.mustBeHandled = true;
  }

  async read(from: Ref<Peer>, timeout?: number): Promise<void> {
    const { dice, ledger } = this;
    const number = ledger.sent(this.id, from.id);
    const items = dice.pick([0, 3, 3, 70]);
    const fails = ledger.weather.faults && dice.chance(0.3);
    const enough = dice.chance(0.3) ? dice.below(items) + 1 : Infinity;
    const consume = async (): Promise<void> => {
      let got = 0;
      try {
        for await (const item of from.with({ timeout }).ask.count(number, items, fails)) {
          ledger.require(item === got++, `stream ${number} gave ${item} as item ${got - 1}`);
          if (got === enough) return;
        }
        ledger.require(got === items && !fails, `stream ${number} ended quietly after ${got}`);
      } catch (error) {
        const own = (error as Error).message === "stream";
        ledger.require(!own || got === items, `stream ${number} threw before its items`);
        throw error;
      }
    };
    await ledger.wait(`${this.id} reads ${number}`, consume(), timeout !== undefined);
  }

  /** One random dealing with another actor. Code that holds no mailbox must give a `timeout`. */
  async deal(hops: number, timeout?: number): Promise<void> {
    const { dice, ledger } = this;
    // Such code may wait for anyone, and that must never be taken for a deadlock.
    const to = timeout === undefined ? this.superior() : dice.pick(this.known);
    const roll = dice.random();
    if (to === undefined || roll < 0.3) {
      const anyone = dice.pick(this.known);
      for (let left = 1 + dice.below(3); anyone && left > 0; left--) this.tell(anyone, hops);
    } else if (roll < 0.65) await this.ask(to, hops, timeout);
    else if (roll < 0.7) await this.ask(to, hops, dice.pick([0, 1, 20]));
    else if (roll < 0.77) {
      await Promise.allSettled([to, this.superior()!].map((each) => this.ask(each, hops, timeout)));
    } else if (roll < 0.86) await this.tellWhenReady(to, hops, timeout);
    else if (roll < 0.94 || !ledger.weather.stops) await this.read(to, timeout);
    else await this.stop(to, timeout);
  }

  /** Throws, if the weather allows and the dice say so. */
  mayThrow(probability: number, what: string): void {
    const { calm, weather } = this.ledger;
    if (calm || !weather.faults || !this.dice.chance(probability)) return;
    this.ledger.note(`throw in ${what}`, this.instance?.life);
    throw planted(what);
  }
}
