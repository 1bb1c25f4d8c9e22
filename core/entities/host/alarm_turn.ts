import { methodNamed } from "../../records/method.ts";
import type { VirtualActor } from "../../thread/virtual_actor.ts";
import type { Session } from "../commit/session.ts";
import type { Entity } from "../entity.ts";
import type { Alarms } from "./alarms.ts";

export const ON_ALARM = methodNamed("onAlarm");

interface AlarmOwner {
  readonly key: string;
  readonly actor: VirtualActor;
  /** The current instance, and its session. */
  readonly instance: Entity | undefined;
  readonly session: Session | undefined;
  isDue(alarm: number | undefined): boolean;
}

export interface AlarmHome {
  readonly alarms: Alarms;
  readonly transactional: boolean;
  /** Whether an instance has an `onAlarm`. If not, no more alarms are rung. */
  takesAlarms(instance: Entity): boolean;
}

/** Runs one key's `onAlarm` as a turn, and tells the host's `Alarms` what is to follow. */
export class AlarmTurn {
  readonly #owner: AlarmOwner;
  readonly #home: AlarmHome;
  #phase: "quiet" | "queued" | "ringing" = "quiet";
  /** Resolves when it is quiet again. */
  #rung: PromiseWithResolvers<void> | undefined = undefined;

  constructor(owner: AlarmOwner, home: AlarmHome) {
    this.#owner = owner;
    this.#home = home;
  }

  /** Whether `onAlarm` has begun, and is not known to have ended well. */
  get ringing(): boolean {
    return this.#phase === "ringing";
  }

  /**
   * Has `onAlarm` run behind the waiting mail, if it is still due by then. Resolves when that is
   * over; is `undefined` if it had been asked for already.
   */
  ring(): Promise<void> | undefined {
    if (this.#phase !== "quiet") return undefined;
    this.#phase = "queued";
    const { promise } = this.#rung = Promise.withResolvers();
    this.#owner.actor.schedule(ON_ALARM, {
      run: () => this.#run(),
      drop: () => {
        this.#silence();
        this.#home.alarms.retry(this.#owner.key);
      },
    });
    return promise;
  }

  /** The instance has ended while `ringing`, and has left the alarm `stored`. */
  cutOff(stored: number | undefined): void {
    this.#silence();
    if (this.#owner.isDue(stored)) this.#home.alarms.retry(this.#owner.key);
  }

  #run(): void {
    const [owner, home] = [this.#owner, this.#home];
    const session = owner.session!;
    const instance = owner.actor.instance!;
    const done = (): void => {
      this.#silence();
      home.alarms.settle(owner.key);
      // One that was set meanwhile may have come due, and found this one ringing.
      home.alarms.expect(session.firstAlarm);
    };
    if (!owner.isDue(session.firstAlarm)) return done();
    // Without an `onAlarm` it is left for a class that has one, unless `onStart` has replaced it.
    if (owner.isDue(session.alarm) && !home.takesAlarms(owner.instance!)) return this.#silence();
    this.#phase = "ringing";
    owner.actor.perform(ON_ALARM, async () => {
      await session.ring(() => instance.onAlarm());
      const finish = (): void => void (session === owner.session && done());
      // A transaction is not stored yet. If that fails, the end of the instance sees to the retry.
      if (home.transactional) (session.durable ?? Promise.resolve()).then(finish, () => {});
      else finish();
    });
  }

  #silence(): void {
    this.#phase = "quiet";
    this.#rung?.resolve();
    this.#rung = undefined;
  }
}
