import { AskError, type DeadLetter, type Engine } from "@troupe/actors";
import { engineInternals } from "../../../core/engine.ts";
import type { Plan, Weather } from "./plan.ts";

/** A failure that the run caused on purpose. It crosses cores as an `Error` with this field. */
export function planted(what: string): Error {
  return Object.assign(new Error(what), { planted: true });
}

export function isPlanted(error: unknown): boolean {
  return (error as { planted?: boolean })?.planted === true;
}

/** An actor, across its restarts. */
export class Life {
  readonly instances: Instance[] = [];
  /** When a throw that should fail it left its code. */
  readonly failures: number[] = [];
  /** Those of them in which the instance had started, and was not yet ending. */
  readonly failuresInOffice: number[] = [];
  /** The last message handled from each sender. */
  readonly lastFrom = new Map<string, number>();
  /** The broadcasts that it has handled. */
  readonly heard = new Set<number>();
  /** The code that holds its mailbox. */
  holder: string | undefined;
  /** When its spawn resolved. */
  spawnedAt = Infinity;
  /** How often it has been told to stop, or has said so itself. */
  stopsWanted = 0;
  /** Someone has been told that it is gone. */
  reportedGone = false;

  constructor(readonly id: string, readonly plan: Plan, readonly parent: Instance | undefined) {}

  get current(): Instance {
    return this.instances.at(-1)!;
  }

  /** How often it and its ancestors have been told to stop. */
  get stopsAbove(): number {
    return this.stopsWanted + (this.parent?.life.stopsAbove ?? 0);
  }

  toString(): string {
    return `actor ${this.plan.rank} (${this.id})`;
  }
}

export class Instance {
  state: "starting" | "stillborn" | "running" | "stopping" | "stopped" = "starting";
  readonly children: Life[] = [];
  /** The ids that it watches, and whether it has heard. */
  readonly watches = new Map<string, boolean>();

  constructor(readonly life: Life, readonly bornAt: number, readonly bornInStop: boolean) {}
}

interface Message {
  from: string;
  to: string;
  /** Nothing but a full mailbox may keep it from its handler. */
  mustBeHandled: boolean;
  fates: string[];
}

/** Simulated cores share a heap, so every actor writes here, in the true order of events. */
export class Ledger {
  readonly lives = new Map<string, Life>();
  readonly messages: Message[] = [];
  /** The messages that nobody waits for, so that a throw fails their receiver. */
  readonly told = new Set<number>();
  /** Asks, stops, spawns and streams that have not ended. */
  readonly open = new Set<{ what: string }>();
  readonly logs: string[] = [];
  readonly history: string[] = [];
  /** Breaches, each with the actors whose being left behind would excuse it. */
  readonly breaches: { what: string; actors: Life[] }[] = [];
  /** How often each kind of event came about, to show that the runs reach them. */
  readonly seen = new Map<string, number>();
  /** Set when the stop has so little time that a core which is merely behind is written off. */
  rushed = false;
  auditing = false;
  broadcasts = 0;
  /** Ranks for actors that are spawned along the way. */
  nextRank = 1000;
  /** Set when no more faults or messages are to be made up. */
  calm = false;
  readonly #start: number;

  constructor(readonly weather: Weather, readonly engine: Engine) {
    this.#start = engine.now();
  }

  now(): number {
    return this.engine.now();
  }

  /** A failure at the top begins the stop too, and no public sign of that is exact. */
  get stopping(): boolean {
    return engineInternals.directorOf(this.engine).thread.deadlines.engineStopping;
  }

  note(kind: string, detail: unknown = ""): void {
    this.seen.set(kind, (this.seen.get(kind) ?? 0) + 1);
    this.history.push(`${(this.now() - this.#start).toFixed(2)} ${kind} ${detail}`);
  }

  require(holds: unknown, what: string, ...actors: Life[]): void {
    if (holds) return;
    this.note("BREACH", what);
    this.breaches.push({ what, actors });
  }

  born(id: string, plan: Plan, parent: Instance | undefined): Instance {
    let life = this.lives.get(id);
    if (life === undefined) {
      this.lives.set(id, life = new Life(id, plan, parent));
      parent?.children.push(life);
    } else {
      this.note("restart", life);
      this.#requireEnded(life, "the next instance is made");
      this.childrenEnded(life.current, "is restarted");
    }
    life.instances.push(new Instance(life, this.now(), this.stopping));
    return life.current;
  }

  /** Some code of `instance` begins, other than `onStop`. */
  runs(instance: Instance, what: string): void {
    const { life, state } = instance;
    const expected = what === "onStart" ? "starting" : "running";
    this.require(state === expected, `${life} runs ${what} while ${state}`);
    this.require(life.current === instance, `an old instance of ${life} runs ${what}`);
    this.require(!life.reportedGone, `${life} runs ${what} after it was reported gone`);
  }

  /** Takes the mailbox, and gives the function that frees it. */
  hold(life: Life, what: string): () => void {
    this.require(life.holder === undefined, `${life}: ${what} overlaps ${life.holder}`, life);
    life.holder = what;
    return () => life.holder = undefined;
  }

  childrenEnded(parent: Instance, when: string): void {
    for (const child of parent.children) this.gone(child, `its parent ${when}`);
  }

  gone(life: Life, when: string): void {
    // Ending the cores ends their actors too. Whether that was orderly is for the last audit.
    const { stopped, thread } = engineInternals.directorOf(this.engine);
    if ((stopped || thread.peers.isLost(life.plan.options.core!)) && !this.auditing) return;
    this.#requireEnded(life, when);
    life.reportedGone = true;
    this.childrenEnded(life.current, "is gone");
  }

  sent(from: string, to: string): number {
    this.note("send", `${this.messages.length} from ${from} to ${to}`);
    const { cycles, faults, slow, stops } = this.weather;
    const mustBeHandled = !(cycles || faults || slow || stops || this.stopping);
    return this.messages.push({ from, to, mustBeHandled, fates: [] }) - 1;
  }

  handled(life: Life, number: number): void {
    const { from, to, fates } = this.messages[number];
    this.note("handle", `${number} by ${life}`);
    fates.push("handled");
    this.require(to === life.id, `message ${number} for ${to} came to ${life}`);
    const last = life.lastFrom.get(from) ?? -1;
    this.require(last < number, `${life} got message ${number} from ${from} after ${last}`);
    life.lastFrom.set(from, number);
  }

  deadLetter({ method, args, reason, target }: DeadLetter): void {
    this.note(`dead letter: ${reason}`, `${method} ${args[0]}`);
    if (method === "ping" || method === "hear") return;
    const message = this.messages[args[0] as number];
    message.fates.push(reason);
    this.require(message.to === target, `dead letter ${args[0]} names the wrong target`);
  }

  /** Follows a wait for another actor, and checks that it fails only in ways that it may. */
  async wait<T>(what: string, promise: Promise<T>, hasTimeout = false): Promise<T> {
    const entry = { what };
    this.open.add(entry);
    this.note("wait", what);
    try {
      return await promise;
    } catch (error) {
      this.#checkFailure(what, error, hasTimeout);
      throw error;
    } finally {
      this.open.delete(entry);
    }
  }

  #checkFailure(what: string, error: unknown, hasTimeout: boolean): void {
    const kind = isPlanted(error)
      ? "planted"
      : error instanceof AskError
      ? error.reason
      : (error as Error)?.name;
    this.note(`wait fails: ${kind}`, `${what}: ${(error as Error)?.message}`);
    const allowed = ["planted", "stopped", "mailbox-full"];
    // A group's restart waits for its members one by one, whatever their rank.
    const throughRestart = String(error).includes("the restart of");
    if (this.weather.cycles || throughRestart) allowed.push("deadlock");
    if (this.rushed) allowed.push("unreachable");
    if (this.weather.slow || hasTimeout) allowed.push("timeout");
    this.require(allowed.includes(kind), `${what} failed with ${kind}: ${error}`);
  }

  #requireEnded(life: Life, when: string): void {
    const { state } = life.current;
    const ended = state === "stopped" || state === "stillborn" || !life.plan.hasOnStop;
    this.require(ended, `${life} is still ${state} when ${when}`, life);
    this.require(
      life.holder === undefined,
      `${life} is still in ${life.holder} when ${when}`,
      life,
    );
  }
}
