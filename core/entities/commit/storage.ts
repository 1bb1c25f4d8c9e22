import type { EntityStorage } from "../types.ts";
import type { Session } from "./session.ts";

/** `this.entity` of one instance. It has the public members, and no others. */
export class Storage implements EntityStorage<unknown> {
  readonly #key: string;
  readonly #session: Session;

  constructor(key: string, session: Session) {
    this.#key = key;
    this.#session = session;
  }

  get key(): string {
    return this.#key;
  }

  get state(): unknown {
    return this.#session.state;
  }

  get alarm(): number | undefined {
    return this.#session.alarm;
  }

  save(state: unknown): Promise<void> {
    return this.#session.save(state);
  }

  delete(): Promise<void> {
    return this.#session.delete();
  }

  setAlarm(time: number | Date | undefined): Promise<void> {
    return this.#session.setAlarm(time);
  }
}
