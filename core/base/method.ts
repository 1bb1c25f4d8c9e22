import { ownLexicon, UNLISTED } from "../mailbox/lexicon.ts";

/** How much work a pass of the loop may do before it looks at the clock and publishes. */
export const PASS_BUDGET = 128;

/** The name of a message, or of something else that takes an actor's turn. */
export class Method {
  /** What one call takes from the budget. A method counts as slow until it has proved fast. */
  cost = PASS_BUDGET;
  /** Whether it holds the mailbox whatever the actor says: true of starting and stopping. */
  exclusive = false;

  constructor(readonly name: string, readonly id: number) {}
}

const listed = new Map<string, Method>();

/** Gives the one `Method` for a name; or, once the lexicon is full, a new one that has no id. */
export function methodNamed(name: string): Method {
  let method = listed.get(name);
  if (method === undefined) {
    // Read back from an object, the name is interned, and finds a property without being hashed.
    method = new Method(Object.keys({ [name]: 0 })[0], ownLexicon.names.add(name));
    if (method.id !== UNLISTED) listed.set(name, method);
  }
  return method;
}

/** Makes the `Method` of a step in starting or stopping. */
export function exclusiveMethod(name: string): Method {
  const method = new Method(name, methodNamed(name).id);
  method.exclusive = true;
  return method;
}
