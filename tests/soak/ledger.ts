import { AskError } from "@troupe/actors";

/** What a run does. Each is counted, and a run that never came to one of them has failed. */
// deno-fmt-ignore
export const EVENTS = [
  "sent", "handled", "dead: stopped", "dead: mailbox-full", "forwarded", "broadcast", "large",
  "transferred", "spawned", "restarted: one-for-one", "restarted: one-for-all",
  "restarted: rest-for-one", "watched", "answered", "threw", "stopped", "mailbox-full", "timeout",
  "aborted", "deadlock", "stream ended", "stream broken off", "connection", "relayed", "tls",
  "saved", "entity reloaded", "alarm", "paid", "cron",
] as const;

/** What must come to an end before a round is over. */
// deno-fmt-ignore
const WAITS = [
  "ask", "ready", "stop", "spawn", "lookup", "watch", "stream", "producer", "connection", "round",
] as const;

export type Event = typeof EVENTS[number];
export type Wait = typeof WAITS[number];

/** The most messages in a round. A round that has sent half of them ends early. */
const CAPACITY = 1 << 19;
const [NEXT_MESSAGE, NEXT_TURN, NEXT_ACTOR, BREACH_LENGTH] = [0, 1, 2, 3];
const [FATES, SENDER, RECEIVER, TURN, FIELDS] = [0, 1, 2, 3, 4];
const BREACH_BYTES = 4096;

/** A failure that the run causes on purpose. */
export function planted(what: string): Error {
  return Object.assign(new Error(what), { planted: true });
}

/** Whether the run caused `error`, by throwing it or by stopping the actor that was waiting. */
export function isPlanted(error: unknown): boolean {
  const { planted, name } = (error ?? {}) as { planted?: boolean; name?: string };
  return planted === true || name === "AbortError";
}

/**
 * The books of a run. They are in shared memory and of a fixed size, so that they neither rely on
 * the mail that they check nor add to the growth that is looked for.
 */
export class Ledger {
  readonly #events: BigInt64Array;
  readonly #counters: Int32Array;
  readonly #open: Int32Array;
  readonly #breach: Uint8Array;
  readonly #messages: Int32Array;

  constructor(readonly memory = new SharedArrayBuffer(8192 + CAPACITY * FIELDS * 4)) {
    this.#events = new BigInt64Array(memory, 0, EVENTS.length);
    this.#counters = new Int32Array(memory, 1024, 4);
    this.#open = new Int32Array(memory, 2048, WAITS.length);
    this.#breach = new Uint8Array(memory, 4096, BREACH_BYTES);
    this.#messages = new Int32Array(memory, 8192);
  }

  get crowded(): boolean {
    return this.#sent > CAPACITY / 2;
  }

  /** The first broken guarantee that any thread has seen. */
  get breach(): string | undefined {
    const length = Atomics.load(this.#counters, BREACH_LENGTH);
    return length > 0 ? new TextDecoder().decode(this.#breach.slice(0, length)) : undefined;
  }

  get #sent(): number {
    return Atomics.load(this.#counters, NEXT_MESSAGE);
  }

  fail(what: string): void {
    if (Atomics.compareExchange(this.#counters, BREACH_LENGTH, 0, -1) !== 0) return;
    const bytes = new TextEncoder().encode(what).subarray(0, BREACH_BYTES);
    this.#breach.set(bytes);
    Atomics.store(this.#counters, BREACH_LENGTH, bytes.length);
  }

  count(event: Event): void {
    Atomics.add(this.#events, EVENTS.indexOf(event), 1n);
  }

  total(event: Event): number {
    return Number(Atomics.load(this.#events, EVENTS.indexOf(event)));
  }

  /** A number for a sender or receiver, which it keeps across restarts. */
  newActor(): number {
    return Atomics.add(this.#counters, NEXT_ACTOR, 1);
  }

  /** Enters `count` messages that are about to be sent, and gives the number of the first. */
  send(sender: number, count = 1): number {
    const first = Atomics.add(this.#counters, NEXT_MESSAGE, count);
    for (let message = first; message < first + count; message++) {
      Atomics.store(this.#messages, message * FIELDS + SENDER, sender);
      this.count("sent");
    }
    return first;
  }

  /** A handler calls this after it has entered whatever the message leads to. */
  handled(message: number, receiver: number): void {
    const at = message * FIELDS;
    Atomics.store(this.#messages, at + RECEIVER, receiver);
    Atomics.store(this.#messages, at + TURN, Atomics.add(this.#counters, NEXT_TURN, 1) + 1);
    this.#meetFate(message, "handled");
  }

  dead(message: number, reason: string): void {
    if (reason === "stopped" || reason === "mailbox-full") {
      this.#meetFate(message, `dead: ${reason}`);
    } else this.fail(`delivery: message ${message} is a dead letter for the reason "${reason}"`);
  }

  /** Enters a wait, and gives the function that ends it. */
  begin(wait: Wait): () => void {
    const index = WAITS.indexOf(wait);
    Atomics.add(this.#open, index, 1);
    return () => void Atomics.sub(this.#open, index, 1);
  }

  /** Follows a wait to its end. It may fail by a planted error, or for a reason in `allowed`. */
  async follow<T>(
    wait: Wait,
    code: () => Promise<T>,
    allowed: readonly Event[] = [],
  ): Promise<T | undefined> {
    const end = this.begin(wait);
    try {
      return await code();
    } catch (error) {
      const reason = error instanceof AskError && allowed.find((each) => each === error.reason);
      if (reason) this.count(reason);
      else if (isPlanted(error)) this.count(error instanceof DOMException ? "aborted" : "threw");
      else this.fail(`outcome: ${wait} failed with ${Deno.inspect(error)}`);
    } finally {
      end();
    }
  }

  /** What is still under way, if anything. Of a withdrawn ask there is only the engine's count. */
  unfinished(withdrawn: number): string | undefined {
    const sent = this.#sent;
    let missing = 0;
    for (let message = 0; message < sent; message++) {
      if (Atomics.load(this.#messages, message * FIELDS + FATES) === 0) missing++;
    }
    const open = WAITS.map((wait, index) => [Atomics.load(this.#open, index), wait] as const)
      .filter(([count]) => count !== 0).map((each) => each.join(" "));
    if (open.length > 0) return `settling: these never ended: ${open.join(", ")}`;
    missing += this.#sent - sent;
    if (missing === withdrawn) return;
    return `delivery: ${missing} messages were neither handled nor dead letters, and ` +
      `${withdrawn} were withdrawn`;
  }

  /** Checks the order of a round that is at rest, and clears its messages. */
  closeRound(): void {
    const lastTurns = new Map<string, number>();
    for (let message = 0; message < this.#sent; message++) {
      const at = message * FIELDS;
      const turn = this.#messages[at + TURN];
      if (turn === 0) continue;
      const pair = `from ${this.#messages[at + SENDER]} to ${this.#messages[at + RECEIVER]}`;
      if (turn < (lastTurns.get(pair) ?? 0)) {
        this.fail(`order: message ${message} ${pair} overtook an earlier one`);
      }
      lastTurns.set(pair, turn);
    }
    this.#messages.fill(0);
    Atomics.store(this.#counters, NEXT_MESSAGE, 0);
    Atomics.store(this.#counters, NEXT_TURN, 0);
  }

  #meetFate(message: number, fate: Event): void {
    this.count(fate);
    if (Atomics.add(this.#messages, message * FIELDS + FATES, 1) === 0) return;
    this.fail(`delivery: message ${message} was accounted for twice, last as "${fate}"`);
  }
}

let shared: Ledger | undefined;

/** This thread's view of the run's ledger. The first call on a thread gives the memory. */
export function ledger(memory?: SharedArrayBuffer): Ledger {
  return shared ??= new Ledger(memory);
}
