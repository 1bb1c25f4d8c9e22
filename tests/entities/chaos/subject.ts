import { AskError, type StopReason } from "@troupe/actors";
import { type Entities, Entity } from "@troupe/actors/entities";
import { type Ledger, PLANTED } from "./ledger.ts";

const DEEDS = ["read", "save", "save", "save and go", "nap", "later", "consult", "alarm"] as const;
const NAPS = [0, 0.01, 1, 30];

/** A simulation has one thread, so every core sees this. */
export const run = { ledger: undefined! as Ledger };

/** Its state lists the messages that have saved. */
export class Subject extends Entity<number[]> {
  static instances = 0;
  readonly #name = `instance ${++Subject.instances}`;
  #working = 0;

  constructor() {
    super();
    const { ledger } = run;
    const { key, state = [] } = this.entity;
    ledger.found(key, state);
    if (ledger.strikes("faults", "throw in the constructor", 0.03)) throw new Error(PLANTED);
    ledger.check(!ledger.live.has(key), `${key} has two instances`);
    if (state.length > 0) ledger.seen.add("start with a state");
    ledger.live.add(key);
  }

  protected override async onStart() {
    const { ledger } = run;
    try {
      if (ledger.dice.chance(0.3)) await this.#nap();
      if (ledger.strikes("faults", "throw in onStart", 0.03)) throw new Error(PLANTED);
    } catch (error) {
      ledger.live.delete(this.entity.key);
      throw error;
    }
  }

  protected override async onStop({ kind }: StopReason) {
    const { ledger } = run;
    const { faults, badStore, abrupt } = ledger.weather;
    ledger.seen.add(`onStop: ${kind}`);
    ledger.check(
      this.#working === 0 || faults || badStore || abrupt,
      `${this.entity.key} was stopped at work`,
    );
    try {
      if (ledger.dice.chance(0.2)) await this.#save(-ledger.dice.below(2 ** 40) - 1);
      if (ledger.strikes("faults", "throw in onStop", 0.05)) throw new Error(PLANTED);
    } finally {
      ledger.live.delete(this.entity.key);
    }
  }

  protected override async onAlarm() {
    const { ledger } = run;
    const { key } = this.entity;
    const due = ledger.alarms.get(key);
    await this.#nap();
    if (ledger.strikes("faults", "throw in onAlarm", 0.3)) throw new Error(PLANTED);
    ledger.seen.add("alarm");
    if (due !== undefined && due <= this.ctx.now()) ledger.alarms.delete(key);
  }

  async work(message: number, sender: string, all: Entities<Subject>) {
    const { ledger } = run;
    const { key } = this.entity;
    ledger.handled(key, sender, message);
    if (ledger.strikes("faults", "throw", 0.08)) throw new Error(PLANTED);
    if (ledger.strikes("faults", "ctx.stop", 0.04)) this.ctx.stop();
    const deed = ledger.dice.pick(DEEDS);
    this.#working++;
    try {
      if (deed === "save") await this.#save(message);
      else if (deed === "save and go") this.#save(message).catch(() => {});
      else if (deed === "nap") await this.#nap();
      else if (deed === "later") await this.ctx.later(this.#nap().then(() => this.#save(message)));
      else if (deed === "alarm") await this.#setAlarm();
      else if (deed === "consult") {
        const peers = ledger.keys.filter((peer) => ledger.weather.cycles || peer > key);
        if (peers.length > 0) await ask(all, ledger.dice.pick(peers), this.#name);
      }
    } finally {
      this.#working--;
    }
    return message;
  }

  async *count(to: number) {
    this.#working++;
    try {
      for (let item = 0; item < to; item++) yield await this.#nap().then(() => item);
    } finally {
      this.#working--;
    }
  }

  state() {
    return this.entity.state ?? [];
  }

  async #save(message: number) {
    const { saved } = run.ledger;
    const { key, state = [] } = this.entity;
    await this.entity.save([...state, message]);
    saved.set(key, [...saved.get(key) ?? [], message]);
  }

  async #setAlarm() {
    const { alarms, dice } = run.ledger;
    const time = this.ctx.now() + dice.pick([-5, 0, 2, 50, 5000]);
    // If this fails, either alarm may be the stored one.
    alarms.delete(this.entity.key);
    await this.entity.setAlarm(time);
    alarms.set(this.entity.key, time);
  }

  #nap() {
    return this.ctx.sleep(run.ledger.dice.pick(NAPS));
  }
}

/** Asks a key for some work, and enters how that ends. */
export async function ask(all: Entities<Subject>, key: string, sender: string) {
  const { ledger } = run;
  const message = ledger.send();
  try {
    const answer = await all.get(key).ask.work(message, sender, all);
    ledger.check(answer === message, `${message} got the answer to ${answer}`);
  } catch (error) {
    const isDeadlock = error instanceof AskError && error.reason === "deadlock";
    // The asker's own stop cuts its wait short, and says nothing of the message.
    const isCutShort = (error as Error).name === "AbortError";
    judge(error);
    if (!isDeadlock && !isCutShort && ledger.open.has(message)) {
      ledger.turnedAway(message, `${error}`);
    }
  }
}

/** Takes a failure that the weather does not explain for a breach. */
export function judge(error: unknown) {
  const { ledger } = run;
  const { faults, badStore, cycles, abrupt } = ledger.weather;
  const kind = error instanceof AskError ? error.reason : (error as Error).name;
  const stopped = kind === "stopped" || kind === "AbortError" || /this instance/.test(`${error}`);
  ledger.seen.add(kind);
  ledger.check(
    `${error}`.includes(PLANTED) || (kind === "deadlock" && cycles) ||
      (stopped && (faults || badStore || abrupt)),
    `unexplained: ${error}`,
  );
}
