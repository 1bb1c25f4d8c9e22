import type { Incident } from "../view.ts";

/** Of each kind, so that a storm of dead letters cannot push out the failure that began it. */
const MOST_KEPT = 50;

/** The latest incidents. Those that are alike are one entry with a count. */
export class Journal {
  readonly #kinds = new Map<Incident["kind"], Map<string, Incident>>();

  add(incident: Incident): void {
    const { kind, who, text, error } = incident;
    if (!this.#kinds.has(kind)) this.#kinds.set(kind, new Map());
    const entries = this.#kinds.get(kind)!;
    // Each delay before a restart has its own jitter.
    const key = JSON.stringify([who.thread, who.id, text.replace(/ in \d+ ms$/, ""), error]);
    const count = incident.count + (entries.get(key)?.count ?? 0);
    entries.delete(key);
    entries.set(key, { ...incident, count });
    if (entries.size > MOST_KEPT) entries.delete(entries.keys().next().value!);
  }

  /** Newest first. */
  list(): Incident[] {
    return [...this.#kinds.values()].flatMap((entries) => [...entries.values()])
      .sort((a, b) => b.time - a.time);
  }
}
