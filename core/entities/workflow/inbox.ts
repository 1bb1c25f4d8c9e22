import type { Collection } from "../types.ts";
import { storable } from "./internals.ts";
import { type Home, recordOf, unawaited, update } from "./record.ts";

const MAX_WAITING_EVENTS = 10_000;

/** An event that no `waitFor` has taken. Its key is its number. */
interface StoredEvent {
  readonly name: string;
  readonly value: unknown;
  readonly time: number;
  readonly bytes: number;
}

export interface InboxEvent extends StoredEvent {
  readonly number: number;
}

function rowsOf({ entity }: Home): Collection<StoredEvent> {
  return entity.collection("workflow.inbox");
}

export function postEvent(home: Home, name: string, value: unknown): void {
  const action = `signal ${JSON.stringify(name)}`;
  const { bytes } = storable(action, "value", value);
  const { sent = 0, taken = 0 } = recordOf(home);
  if (sent - taken >= MAX_WAITING_EVENTS) {
    throw new RangeError(
      `Cannot ${action}: the run has ${MAX_WAITING_EVENTS} events that no waitFor has taken, ` +
        "which is the limit",
    );
  }
  unawaited(rowsOf(home).set(sent, { name, value, time: home.ctx.now(), bytes }));
  home.owned = undefined;
  update(home, { sent: sent + 1 });
}

/** Pairs a run's events with the calls that wait for them, each in the order that they came. */
export class Inbox<Waiter extends { readonly due: number }> {
  readonly #home: Home;
  readonly #onPair: (waiter: Waiter, event: InboxEvent) => void;
  readonly #events = new Map<string, InboxEvent[]>();
  readonly #waiters = new Map<string, Set<Waiter>>();
  /** The events before this number have been read. */
  #read = 0;
  /** How many of those no `waitFor` has taken. */
  #untaken = 0;

  constructor(home: Home, onPair: (waiter: Waiter, event: InboxEvent) => void) {
    this.#home = home;
    this.#onPair = onPair;
  }

  get hasNews(): boolean {
    const { sent = 0, taken = 0 } = recordOf(this.#home);
    return sent > this.#read && sent > taken;
  }

  async read(): Promise<void> {
    const sent = recordOf(this.#home).sent!;
    const unread = rowsOf(this.#home).list({ after: this.#read - 1, before: sent });
    for await (const [number, event] of unread) this.#offer({ ...event, number: number as number });
    this.#read = sent;
  }

  addWaiter(name: string, waiter: Waiter): void {
    const events = this.#events.get(name);
    if (events?.length && events[0].time <= waiter.due) this.#onPair(waiter, events.shift()!);
    else this.#waiters.getOrInsertComputed(name, () => new Set()).add(waiter);
  }

  /** An event that it was paired with, and has not taken, goes to the next. */
  removeWaiter(name: string, waiter: Waiter, untaken: InboxEvent | undefined): void {
    this.#waiters.get(name)?.delete(waiter);
    if (untaken === undefined) return;
    this.#queue(untaken).sort((a, b) => a.number - b.number);
  }

  /** To be stored with the outcome of its `waitFor`. */
  take({ number }: InboxEvent): void {
    unawaited(rowsOf(this.#home).delete(number));
    // Not counted on from the record, where a slow handler's commit may have put back an older count.
    update(this.#home, { taken: this.#read - --this.#untaken });
  }

  #offer(event: InboxEvent): void {
    this.#untaken++;
    const waiters = this.#waiters.get(event.name);
    // One that came after a time-out is late, also if the run was not there to notice.
    const waiter = waiters?.values().find(({ due }) => event.time <= due);
    if (waiter === undefined) return void this.#queue(event);
    waiters!.delete(waiter);
    this.#onPair(waiter, event);
  }

  #queue(event: InboxEvent): InboxEvent[] {
    const events = this.#events.getOrInsertComputed(event.name, () => []);
    events.push(event);
    return events;
  }
}
