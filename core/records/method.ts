import { ownSymbols, UNLISTED } from "../codec/symbols.ts";

/** How much work the loop may do before it looks at the clock. */
export const PASS_BUDGET = 128;

/** Code is compiled for up to this many arguments. */
export const MAX_ARITY = 16;

/** Calls one method of any cell's actor, with the arguments at `at` in a dispatcher's reader. */
export type Invoker = (cell: object, dispatcher: object, at: number, head: number) => unknown;

/** The name of a message, or of something else that takes an actor's turn. */
export class Method {
  // Declared and not defined, so that each is set once and V8 can treat it as a constant.
  declare readonly name: string;
  declare readonly id: number;
  /** Whether it has an id of its own. */
  declare readonly listed: boolean;
  /** What one call takes from the budget. A method counts as slow until it has proved fast. */
  cost = PASS_BUDGET;
  /** Whether it holds the mailbox whatever the actor says: true of starting and stopping. */
  exclusive = false;
  /** By the number of arguments. Each is compiled when such a message is first received. */
  readonly invokers: (Invoker | undefined)[] = new Array(MAX_ARITY + 1).fill(undefined);

  constructor(name: string, id: number) {
    this.name = name;
    this.id = id;
    this.listed = id !== UNLISTED;
  }
}

/** Read back from an object, a string is interned, and finds a property without being hashed. */
function intern(key: string): string {
  return Object.keys({ [key]: 0 })[0];
}

const listed = new Map<string, Method>();

/** Gives the one `Method` for a name; or, once the symbol table is full, a new one that has no id. */
export function methodNamed(name: string): Method {
  let method = listed.get(name);
  if (method === undefined) {
    method = new Method(intern(name), ownSymbols.names.add(name));
    if (method.listed) listed.set(name, method);
  }
  return method;
}

/** For a record that calls no method. */
export const NAMELESS: Method = methodNamed("");

/** Makes the `Method` of a step in starting or stopping. */
export function exclusiveMethod(name: string): Method {
  const method = new Method(name, methodNamed(name).id);
  method.exclusive = true;
  return method;
}
