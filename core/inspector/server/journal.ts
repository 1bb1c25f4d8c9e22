import { signatureOf } from "../names.ts";
import type { Crash, Entry, Incident } from "../view.ts";

/** Of each kind, so that a storm of dead letters cannot push out the failure that began it. */
const MOST_KEPT = 50;

/** The latest incidents. Those that are alike are one entry with a count. */
export class Journal {
  /** The first, since others may follow from the stop that it begins. */
  crash: Crash | undefined = undefined;
  readonly #kinds = new Map<Incident["kind"], Map<string, Entry>>();
  #lastId = 0;

  add(incident: Incident): void {
    const { kind } = incident;
    if (!this.#kinds.has(kind)) this.#kinds.set(kind, new Map());
    const entries = this.#kinds.get(kind)!;
    const key = signatureOf(incident);
    const { id, count } = entries.get(key) ?? { id: String(++this.#lastId), count: 0 };
    entries.delete(key);
    entries.set(key, { ...incident, id, count: count + incident.count });
    if (entries.size > MOST_KEPT) entries.delete(entries.keys().next().value!);
  }

  /** Newest first. */
  list(): Entry[] {
    return [...this.#kinds.values()].flatMap((entries) => [...entries.values()])
      .sort((a, b) => b.time - a.time);
  }
}
