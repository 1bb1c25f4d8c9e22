import { Actor, type Ref, type Runtime, type StopReason } from "@troupe/actors";
import { type Instance, type Ledger, planted } from "./ledger.ts";
import { type Dice, type Plan, randomLeaf } from "./plan.ts";
import { type Answer, type Peer, Player } from "./player.ts";

/** A cycle through code that holds no mailbox is not found, so such code waits only this long. */
const DETACHED_TIMEOUT = 250;

/** Makes the actor classes of one run, and gives the main thread's player. */
export function cast(ledger: Ledger, dice: Dice, engine: Runtime): Player {
  const { weather } = ledger;
  const faultRate = dice.pick([0.03, 0.08, 0.2]);
  const parents: Instance[] = [];

  class Member extends Actor<Member> implements Peer {
    protected readonly instance: Instance;
    protected readonly player: Player;

    constructor(readonly plan: Plan, parent: number, gossip: Ref<Peer>[]) {
      super();
      this.instance = ledger.born(this.ctx.self.id, plan, parents[parent]);
      this.player = new Player(ledger, dice, this.ctx, classFor, parents, this.instance);
      this.player.learn([this.ctx.self, ...gossip]);
      try {
        this.player.mayThrow(0.02, "the constructor");
      } catch (error) {
        this.#stillborn(error);
      }
    }

    protected override onStart(): unknown {
      ledger.runs(this.instance, "onStart");
      if (this.plan.children.length > 0 || dice.chance(0.5)) return this.#startSlowly();
      this.instance.state = "running";
    }

    protected override onTerminated(ref: Ref): unknown {
      const { life, watches } = this.instance;
      ledger.note("terminated", `${life} hears of ${ref.id}`);
      ledger.require(watches.get(ref.id) === false, `${life} hears of ${ref.id} unasked or again`);
      watches.set(ref.id, true);
      ledger.gone(ledger.lives.get(ref.id)!, "a watcher hears");
      return this.#turn("onTerminated", true, () => this.#act(1));
    }

    hear(number: number): void {
      const { life } = this.instance;
      this.#turn("hear", true, () => this.player.mayThrow(0.1, "a broadcast"));
      ledger.require(!life.heard.has(number), `${life} hears broadcast ${number} twice`);
      life.heard.add(number);
    }

    ping(): Ref<Peer>[] {
      return this.player.known;
    }

    work(
      number: number,
      hops: number,
      gossip: Ref<Peer>[],
      replyAs = number,
    ): Answer | Promise<Answer> {
      ledger.handled(this.instance.life, number);
      this.player.learn(gossip);
      const answer = { number: replyAs, gossip: this.player.gossip() };
      const told = ledger.told.has(replyAs);
      const next = hops > 0 && dice.chance(0.1) ? this.player.superior() : undefined;
      if (next !== undefined) {
        this.#turn("work", told, () => {});
        const forwarded = ledger.sent(this.player.id, next.id);
        return this.ctx.forward(next).work(forwarded, hops - 1, answer.gossip, replyAs);
      }
      if (hops > 0 && !ledger.calm && dice.chance(0.1)) {
        this.#turn("work", told, () => {});
        const dealing = this.player.deal(hops - 1, DETACHED_TIMEOUT);
        return this.ctx.later(dealing.then(() => answer, () => answer));
      }
      return this.#turn("work", told, () => this.#act(hops))?.then(() => answer) ?? answer;
    }

    async *count(number: number, items: number, fails: boolean): AsyncIterable<number> {
      ledger.handled(this.instance.life, number);
      ledger.runs(this.instance, "count");
      const entry = { what: `the producer of stream ${number}` };
      ledger.open.add(entry);
      try {
        for (let item = 0; item < items; item++) {
          if (item === 1 && dice.chance(0.5)) await this.ctx.sleep(dice.below(10));
          yield item;
        }
        if (fails) throw planted("stream");
      } finally {
        ledger.open.delete(entry);
      }
    }

    async #startSlowly(): Promise<void> {
      const free = ledger.hold(this.instance.life, "onStart");
      try {
        if (dice.chance(0.5)) {
          for (const child of this.plan.children) await this.player.spawn(child);
        } else {await Promise.allSettled(this.plan.children.map((child) =>
            this.player.spawn(child)
          ));}
        if (dice.chance(0.3)) await this.#act(1, true);
        this.instance.state = "running";
      } catch (error) {
        this.#stillborn(error);
      } finally {
        free();
      }
    }

    #stillborn(error: unknown): never {
      this.instance.state = "stillborn";
      this.instance.life.failures.push(ledger.now());
      throw error;
    }

    /** Runs `code` as what holds the mailbox. `fatal` is whether a throw should fail the actor. */
    #turn(what: string, fatal: boolean, code: () => Promise<void> | void): Promise<void> | void {
      const { life } = this.instance;
      ledger.runs(this.instance, what);
      const free = ledger.hold(life, what);
      const failed = (error: unknown): never => {
        if (fatal) life.failures.push(ledger.now());
        if (fatal && !this.ctx.signal.aborted) life.failuresInOffice.push(ledger.now());
        throw error;
      };
      let waiting;
      try {
        waiting = code();
      } catch (error) {
        failed(error);
      } finally {
        if (!waiting || this.plan.reentrant) free();
      }
      if (!waiting) return;
      return this.plan.reentrant ? waiting.catch(failed) : waiting.catch(failed).finally(free);
    }

    #act(hops: number, holdsMailbox = !this.plan.reentrant) {
      const timeout = holdsMailbox ? undefined : DETACHED_TIMEOUT;
      const { ctx, instance, player } = this;
      player.mayThrow(faultRate, "a handler");
      if (hops === 0 || ledger.calm) return;
      const roll = dice.random();
      if (roll < 0.12) {
        const target = dice.pick(player.known);
        if (instance.watches.has(target.id)) return;
        instance.watches.set(target.id, false);
        ctx.watch(target);
      } else if (roll < 0.2) {
        ctx.after(dice.below(20), () => this.#turn("a timer", true, () => this.#act(hops - 1)));
      } else if (roll > 0.995 && weather.abrupt) {
        ledger.note("ctx.shutdown", instance.life);
        ctx.shutdown();
      } else if (roll > 0.97) {
        let left = 3;
        const timer = ctx.every(dice.below(10), () => {
          if (--left === 0) timer.cancel();
          ledger.require(left >= 0, `a timer of ${instance.life} runs after it was cancelled`);
          return this.#turn("a periodic timer", true, () => this.#act(0));
        });
      } else if (roll > 0.95) {
        ctx.broadcast(Member).hear(ledger.broadcasts++);
      } else if (roll > 0.92 && holdsMailbox) {
        return player.spawn(randomLeaf(dice, ctx.cores, ledger.nextRank++)).catch(() => {});
      } else if (roll < 0.22 && weather.stops) {
        ledger.note("ctx.stop", instance.life);
        instance.life.stopsWanted++;
        ctx.stop();
      } else if (roll < 0.23 && weather.slow) {
        ledger.note("hang", instance.life);
        return new Promise<void>(() => {});
      } else {
        const waiting = roll < 0.4 ? this.nap() : player.deal(hops - 1, timeout).catch(() => {});
        return waiting.then(() => player.mayThrow(faultRate, "a continuation"));
      }
    }

    protected tick(): void {
      this.#turn("onTick", true, () => this.player.mayThrow(0.005, "onTick"));
    }

    protected nap(): Promise<void> {
      // The main thread's sleep is a wait that this core cannot see, as real I/O would be.
      if (dice.chance(0.25)) return ledger.engine.sleep(dice.pick([1, 150])).catch(() => {});
      const long = weather.slow && dice.chance(0.3);
      return this.ctx.sleep(dice.pick(long ? [900, 3000, 60_000] : [0, 1, 10, 70]));
    }
  }

  class Tidy extends Member {
    protected override async onStop(reason: StopReason): Promise<void> {
      const { instance, player } = this;
      const { life, state } = instance;
      ledger.note(`onStop: ${reason.kind}`, life);
      ledger.require(state === "running", `${life} runs onStop while ${state}`);
      ledger.require(this.ctx.signal.aborted, `the signal of ${life} is not aborted in onStop`);
      ledger.childrenEnded(instance, "runs onStop");
      instance.state = "stopping";
      const free = ledger.hold(life, "onStop");
      try {
        if (dice.chance(0.2)) await this.nap();
        else if (!ledger.calm && dice.chance(0.25)) await player.deal(1).catch(() => {});
        else if (!ledger.calm && dice.chance(0.05)) {
          await player.spawn(randomLeaf(dice, this.ctx.cores, ledger.nextRank++)).catch(() => {});
        }
        player.mayThrow(0.1, "onStop");
      } finally {
        free();
        instance.state = "stopped";
        ledger.note("stopped", life);
      }
    }
  }

  // All have the same name and source, and only their identity tells them apart.
  const classes = new Map<string, typeof Member>();
  function classFor({ strategy, reentrant, hasOnStop, ticks }: Plan): typeof Member {
    const key = [strategy, reentrant, hasOnStop, ticks].join();
    if (!classes.has(key)) {
      classes.set(
        key,
        class Cast extends (hasOnStop ? Tidy : Member) {
          static readonly strategy = strategy;
          static readonly reentrant = reentrant;
          static {
            if (ticks) this.prototype.onTick = this.prototype.tick;
          }
        },
      );
    }
    return classes.get(key)!;
  }

  return new Player(ledger, dice, engine, classFor, parents, undefined);
}
