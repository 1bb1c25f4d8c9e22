import type { Method } from "../records/method.ts";
import { CallStubs } from "../send/stubs.ts";
import { Actor } from "./actor.ts";
import type { Instance } from "./actor_type.ts";

const { onStart, onStop, onTerminated, onTick } = Actor.prototype as unknown as Instance;

/**
 * The instance of an actor that takes any message, for its constructor to return. `own` has its
 * hooks, and what it answers itself, under names in brackets, which no class gives a method.
 */
export function inbox(receive: (method: Method, args: unknown[]) => void, own?: object): never {
  const members = Object.getOwnPropertyDescriptors({
    onStart,
    onStop,
    onTerminated,
    onTick,
    ...own,
  });
  return Object.defineProperties(new CallStubs(receive), members) as never;
}
