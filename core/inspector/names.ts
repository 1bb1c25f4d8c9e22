import { type ActorKey, idOf, isActor, keyOf, keyOfThread, threadOf } from "../records/address.ts";
import type { Labels } from "../records/labels.ts";
import type { Incident, Who } from "./view.ts";

const LONGEST_NAME = 200;

/** Cuts a user's text to a length that a page can take. */
export function clip(text: string, length = LONGEST_NAME): string {
  return text.length > length ? `${text.slice(0, length - 1)}…` : text;
}

export function shortId(actor: ActorKey): string {
  return isActor(actor) ? idOf("", actor).slice(1) : "";
}

/** Undoes `shortId`. Numbers out of range give some other key. */
export function keyOfId(id: string): ActorKey {
  const [thread, slot, generation] = id.split(".").map(Number);
  return keyOf(keyOfThread(thread) + slot, generation);
}

/** Stands for code of a thread that belongs to no actor. */
export function threadItself(thread: number): Who {
  return { id: "", thread, className: "" };
}

/** Names an actor on any thread, from shared memory alone. */
export function labelled(labels: Labels, actor: ActorKey): Who {
  const thread = threadOf(actor);
  if (!isActor(actor)) return threadItself(thread);
  const className = labels.classOf(actor) || "Actor";
  return { id: shortId(actor), thread, className, name: labels.nameOf(actor) };
}

/** What incidents that are alike have in common. */
export function signatureOf(
  { who, text, error, stack = "" }: Pick<Incident, "who" | "text" | "error" | "stack">,
): string {
  // Deeper frames differ by the way that the message came.
  const origin = stack.split("\n").filter((line, index) => index === 0 || !line.startsWith("at "));
  // Each delay before a restart has its own jitter.
  return JSON.stringify([who.thread, who.id, text.replace(/ in \d+ ms$/, ""), error, origin]);
}

/** A search finds the actor of an id, or those with each of its words in their class or name. */
export class Search {
  /** The id that is sought, which may be given with the engine's. */
  readonly id: string | undefined;
  readonly #text: string;
  readonly #words: string[];
  /** A class decides for all of its million instances which words are left for their names. */
  #className: string | undefined = undefined;
  #left: string[] = [];

  constructor(text: string) {
    this.id = /^(?:\w{8}:)?(\d+\.\d+\.\d+)$/.exec(text.trim())?.[1];
    this.#text = text;
    this.#words = text.toLowerCase().split(/\s+/).filter((word) => word !== "");
  }

  /** Tests the words. */
  fits(className: string, name: string | undefined): boolean {
    if (className !== this.#className) {
      this.#className = className;
      this.#left = this.#words.filter((word) => !className.toLowerCase().includes(word));
    }
    if (name === undefined || this.#left.length === 0) return this.#left.length === 0;
    const lower = name.toLowerCase();
    return this.#left.every((word) => lower.includes(word));
  }

  /** 2 for the very name, 1 for that in another case or after words of the class, and else 0. */
  exactness(className: string, name: string | undefined): number {
    if (name === undefined) return 0;
    if (name === this.#text) return 2;
    const text = this.#text.toLowerCase();
    const lower = name.toLowerCase();
    if (!text.endsWith(lower)) return 0;
    const before = text.slice(0, text.length - lower.length);
    if (before === "") return 1;
    return before.endsWith(" ") && className.toLowerCase().includes(before.trim()) ? 1 : 0;
  }
}
