// V8 can end running code wherever it checks the stack: as a function is entered, and as a loop
// goes round. It then skips every `catch` and `finally`. So each part of the runtime that a handler
// can reach is safe in one of three ways:
//
// - It is whole at those points, as it must be for a sender that is out of stack: the rings, the
//   table of requests and the tables of names. `recover` does what the skipped blocks would have.
// - It waits for the end of the handler, by `uninterrupted`: alarms, stops, and giving up on an ask.
// - It can be repeated: posting attachments, which runs Deno's own code.

import process from "node:process";
import type { Script } from "node:vm";
import { literal } from "../codec/compile.ts";
import { AskError } from "../send/ask_error.ts";
import { captureContext, runIn } from "../util/async_context.ts";
import { asOverrun, mayBeCutOff, postponeTo } from "../util/interruption.ts";
import { Actor } from "./actor.ts";
import type { ActorType, Instance } from "./actor_type.ts";
import { isGenerator } from "./streams.ts";

/**
 * Deno's timer must not ring just as a script ends: it would then end the code outside the script,
 * which is the core's loop. So it is set this many milliseconds late, and a handler that ends after
 * its limit waits for it.
 */
const MARGIN = 20;
/** How much later still that timer may ring on a busy machine. */
const PATIENCE = 250;
/** The most that `node:vm` takes is 32 bits. */
const LONGEST_TIMEOUT = 2 ** 31 - 1;
/** A process may hold two copies of this module. */
const ENTRY = `troupe.timeLimit ${import.meta.url}`;

/** Real time, also in a simulation or under a test's fake timers. */
const now = performance.now.bind(performance);
let script: Script | undefined;
/** What the script is running, and when that must end. */
let entered: (() => unknown) | undefined;
let deadline = Infinity;

type Code = (...args: unknown[]) => unknown;

/** Runs the code of one thread's actors that have a `timeLimit`. */
export class TimeLimits {
  readonly #recover: () => void;

  /** `recover` tidies up after a send that was cut off. */
  constructor(recover: () => void) {
    this.#recover = recover;
  }

  /** Stands for an instance in its cell, so that the way to a handler has no test for a limit. */
  guard(type: ActorType, instance: Instance): Instance {
    return new Proxy({}, {
      get: (_, name: string) => {
        const member = instance[name];
        if (typeof member !== "function") return member;
        // `hasOnStop` and `hasOnTick` know a hook that is not overridden by its identity.
        if (member === Reflect.get(Actor.prototype, name)) return member;
        const bound = member.bind(instance);
        return name === "onStop" ? bound : this.limit(type, name, bound);
      },
    });
  }

  /** Gives `code` as a function that throws an overrun if it takes too long. */
  limit(type: ActorType, name: string, code: Code): Code {
    return (...args) => {
      if (mayBeCutOff()) return code(...args);
      const result = this.#run(type, name, () => code(...args));
      if (!isGenerator(result)) return result;
      // The body of a generator runs in its `next`.
      const generator = result as { next: Code };
      generator.next = this.limit(type, name, generator.next.bind(generator));
      return generator;
    };
  }

  #run({ name: className, timeLimit }: ActorType, name: string, code: () => unknown): unknown {
    const steps: (() => void)[] = [];
    postponeTo(steps);
    try {
      const outcome = runWithin(timeLimit, code);
      postponeTo(undefined);
      if (outcome !== undefined) return outcome();
      this.#recover();
      const message = `Cannot finish ${className}.${name}: it computed for longer than its ` +
        `timeLimit of ${timeLimit} ms, and was interrupted`;
      throw asOverrun(new AskError("timeout", message));
    } finally {
      postponeTo(undefined);
      for (const step of steps) step();
    }
  }
}

/** Gives a function that returns or throws as `code` did, or nothing if that took over `ms`. */
function runWithin(ms: number, code: () => unknown): (() => unknown) | undefined {
  script ??= prepare();
  const timeout = Math.min(Math.ceil(ms) + MARGIN, LONGEST_TIMEOUT);
  deadline = now() + ms;
  entered = code;
  try {
    // Code that is cut off does not leave the async contexts that it has entered.
    return runIn(captureContext(), () => script!.runInThisContext({ timeout }));
  } catch (error) {
    if ((error as { code?: string }).code === "ERR_SCRIPT_EXECUTION_TIMEOUT") return undefined;
    throw error;
  } finally {
    deadline = Infinity;
    entered = undefined;
  }
}

function prepare(): Script {
  Reflect.set(globalThis, Symbol.for(ENTRY), () => {
    const outcome = outcomeOf(entered!);
    return waitIfLate() ? undefined : outcome;
  });
  // These swallow an interruption that comes while they run, and the timer rings only once.
  for (const name of Object.keys(console)) refuseIfLate(console, name);
  refuseIfLate(Deno, "inspect");
  refuseIfLate(globalThis, "structuredClone");
  const { Script } = process.getBuiltinModule("node:vm");
  return new Script(`this[Symbol.for(${literal(ENTRY)})]()`);
}

function refuseIfLate(owner: object, name: string): void {
  const original = Reflect.get(owner, name);
  if (typeof original !== "function") return;
  const apply = (target: Code, self: unknown, args: unknown[]): unknown => {
    if (waitIfLate()) throw new Error(`Cannot call ${name}: the handler is past its timeLimit`);
    return Reflect.apply(target, self, args);
  };
  Reflect.set(owner, name, new Proxy(original, { apply }));
}

/** Past the deadline, waits to be cut off. It then returns only if the interruption has been lost. */
function waitIfLate(): boolean {
  if (deadline === Infinity || now() <= deadline) return false;
  while (now() < deadline + MARGIN + PATIENCE);
  return true;
}

function outcomeOf(code: () => unknown): () => unknown {
  try {
    const result = code();
    return () => result;
  } catch (error) {
    return () => {
      throw error;
    };
  }
}
