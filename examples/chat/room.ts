import { Actor, type Ref } from "@troupe/actors";

/** An actor that passes each line on to its own users. */
export interface Audience {
  deliver(line: string): void;
}

/** Owns the names, and gives all lines one order. Each goes out once per audience, not per user. */
export class Room extends Actor {
  static module = import.meta.url;
  readonly #names = new Set<string>();
  readonly #audiences: Ref<Audience>[] = [];

  subscribe(audience: Ref<Audience>): void {
    this.#audiences.push(audience);
  }

  /** Takes a name, if it is free. */
  claim(name: string): boolean {
    if (this.#names.has(name)) return false;
    this.#names.add(name);
    return true;
  }

  leave(name: string): void {
    this.#names.delete(name);
    this.publish(`${name} has left the chat`);
  }

  publish(line: string): void {
    for (const audience of this.#audiences) audience.tell.deliver(line);
  }
}
