import {
  Actor,
  AskError,
  type Context,
  type Ref,
  type Runtime,
  type StopReason,
} from "@troupe/actors";
import { assertEquals, assertInstanceOf, assertRejects } from "@std/assert";
import { Recording } from "./engine.ts";

/** Keeps what other actors note, in the order it arrives. */
export class Journal extends Actor {
  static module = import.meta.url;
  #entries = new Recording<unknown>();

  note(entry: unknown) {
    this.#entries.add(entry);
  }
  entries() {
    return this.#entries.entries;
  }
  /** All the entries, once there are at least `count`. */
  reach(count: number) {
    return this.ctx.later(this.#entries.reach(count));
  }
}

/** A flag in shared memory. It opens without a message, so it can free a handler that holds. */
export type Gate = Int32Array<SharedArrayBuffer>;

export function gate(): Gate {
  return new Int32Array(new SharedArrayBuffer(4));
}

export function open(gate: Gate) {
  Atomics.store(gate, 0, 1);
  Atomics.notify(gate, 0);
}

export async function opened(gate: Gate) {
  await Atomics.waitAsync(gate, 0, 0).value;
}

/** Blocks the whole thread until the gate opens. */
export function blockUntil(gate: Gate) {
  Atomics.wait(gate, 0, 0, 20_000);
}

export function never(): Promise<never> {
  return new Promise(() => {});
}

/** What a script has to work with. */
export interface Stage {
  ctx: Context<Puppet>;
  /** Lasts as long as the instance. */
  // deno-lint-ignore no-explicit-any
  state: Record<string, any>;
  /** Writes to the puppet's journal. */
  note(entry: unknown): void;
  opened: typeof opened;
  blockUntil: typeof blockUntil;
  never: typeof never;
  Puppet: typeof Puppet;
}

/** A function that runs in a puppet. It travels as source, so it can use only its parameters. */
type Script<Args extends unknown[] = [], Result = unknown> = (
  stage: Stage,
  ...args: Args
) => Result;

export interface Hooks {
  onStart?: Script;
  onStop?: Script<[StopReason]>;
  onTerminated?: Script<[Ref, StopReason]>;
}

export interface Setup {
  journal?: Ref<Journal>;
  state?: Stage["state"];
  hooks?: Partial<Record<keyof Hooks, string>>;
}

/** An actor that runs what a test sends it, so that each test shows its actors' code in place. */
export class Puppet extends Actor<Puppet> {
  static module = import.meta.url;
  readonly #stage: Stage;
  readonly #hooks: Setup["hooks"];

  constructor({ journal, state = {}, hooks }: Setup = {}) {
    super();
    const note = (entry: unknown) => journal!.tell.note(entry);
    this.#stage = { ctx: this.ctx, state, note, opened, blockUntil, never, Puppet };
    this.#hooks = hooks;
  }

  run(script: string, ...args: unknown[]): unknown {
    return new Function(`return ${script}`)()(this.#stage, ...args);
  }
  echo<T>(value: T): T {
    return value;
  }
  note(entry: unknown) {
    this.#stage.note(entry);
  }
  fail(message: string) {
    throw new Error(message);
  }
  async hold(gate: Gate) {
    await opened(gate);
  }

  protected override onStart() {
    return this.#hook("onStart");
  }
  protected override onStop(reason: StopReason) {
    return this.#hook("onStop", reason);
  }
  protected override onTerminated(ref: Ref, reason: StopReason) {
    return this.#hook("onTerminated", ref, reason);
  }

  #hook(name: keyof Hooks, ...args: unknown[]) {
    return this.#hooks?.[name] && this.run(this.#hooks[name], ...args);
  }
}

export class ReentrantPuppet extends Puppet {
  static reentrant = true;
}

/** The constructor argument of a puppet with these hooks. */
export function setup(journal?: Ref<Journal>, hooks: Hooks = {}, state = {}): Setup {
  const sources = Object.entries(hooks).map(([name, script]) => [name, String(script)]);
  return { journal, state, hooks: Object.fromEntries(sources) };
}

/** Runs a script as an asked handler. */
export function ask<Args extends unknown[], Result>(
  puppet: Pick<Ref<Puppet>, "ask">,
  script: Script<Args, Result>,
  ...args: Args
) {
  return puppet.ask.run(String(script), ...args) as Promise<Awaited<Result>>;
}

/** Runs a script as a told handler. */
export function tell<Args extends unknown[]>(
  puppet: Ref<Puppet>,
  script: Script<Args>,
  ...args: Args
) {
  puppet.tell.run(String(script), ...args);
}

/** A journal, and a puppet that writes to it on each of two cores. */
export async function cast(runtime: Runtime, hooks?: Hooks, Class = Puppet) {
  const journal = await runtime.spawn(Journal, { core: 0 });
  const spawn = (core: number) => runtime.spawn(Class, { core, args: [setup(journal, hooks)] });
  return { journal, a: await spawn(0), b: await spawn(1) };
}

export async function assertRefused(promise: Promise<unknown>, reason: AskError["reason"]) {
  const error = await assertRejects(() => promise);
  assertInstanceOf(error, AskError);
  assertEquals(error.reason, reason, error.message);
  return error;
}
