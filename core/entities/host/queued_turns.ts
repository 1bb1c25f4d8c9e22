import { handlerOf, type Instance } from "../../actors/actor_type.ts";
import type { HeaderList } from "../../actors/interceptor.ts";
import type { Method } from "../../records/method.ts";
import { isMessageName } from "../../send/stubs.ts";
import type { VirtualActor } from "../../thread/virtual_actor.ts";
import type { Session } from "../commit/session.ts";
import { ON_ALARM } from "./alarm_turn.ts";
import type { Handlers } from "./handlers.ts";

/** The turn in which a queued message is handled. */
export interface QueuedTurn {
  readonly session: Session;
  /** Is `undefined` if the instance has no such method. */
  readonly handler: ((...args: unknown[]) => unknown) | undefined;
  readonly transact: (code: () => unknown) => unknown;
}

interface QueuedOwner {
  readonly actor: VirtualActor;
  /** These three are the current instance's. */
  readonly session: Session | undefined;
  readonly bare: Instance | undefined;
  ensureHandlers(): Handlers;
  /** Why the last instance has ended. */
  readonly endError: unknown;
}

/** Gives one key's queued messages their turns, one at a time. */
export class QueuedTurns {
  readonly #owner: QueuedOwner;
  readonly #name: string;
  /** Hears if the instance ends while a queued message is with it. */
  #onLost: ((error: unknown) => void) | undefined = undefined;

  /** `name` is that of the entities. */
  constructor(owner: QueuedOwner, name: string) {
    this.#owner = owner;
    this.#name = name;
  }

  /**
   * Has `run` called as a turn, behind the waiting mail. `onLost` hears if there is no such turn,
   * and when the instance that had it has ended.
   */
  take(
    method: Method,
    headers: HeaderList | undefined,
    run: (turn: QueuedTurn) => unknown,
    onLost: (error: unknown) => void,
  ): void {
    const owner = this.#owner;
    owner.actor.schedule(method, {
      run: () => {
        const turn = this.#turnFor(method);
        this.#onLost = onLost;
        owner.actor.handle(method, () => run(turn), this.#name, headers);
      },
      drop: () => onLost(owner.endError),
    });
  }

  instanceEnded(): void {
    this.#onLost?.(this.#owner.endError);
    this.#onLost = undefined;
  }

  #turnFor(method: Method): QueuedTurn {
    const instance = this.#owner.bare!;
    const isMessage = isMessageName(method.name) && method !== ON_ALARM;
    const handlers = this.#owner.ensureHandlers();
    return {
      session: this.#owner.session!,
      handler: isMessage ? handlerOf(instance, method)?.bind(instance) : undefined,
      transact: (code) => handlers.transact(code),
    };
  }
}
