// Version 1 of the values that leave a process: to another node, a queue or an entity's store.
// Every later release must read it, so a number here never changes its meaning.

export const VERSION = 1;

// A value is nil, a boolean, a number, a string, or an array that starts with one of these tags.
export const ARRAY = 0;
export const OBJECT = 1;
export const UNDEFINED = 2;
export const NEGATIVE_ZERO = 3;
export const BIGINT = 4;
export const UTF16 = 5;
export const REPEAT = 6;
export const REF = 7;
export const GONE_REF = 8;
export const DATE = 9;
export const REGEXP = 10;
export const MAP = 11;
export const SET = 12;
export const BOXED = 13;
export const ERROR = 14;
export const BUFFER = 15;
export const VIEW = 16;
export const KEYED_ARRAY = 17;
export const HOLE = 18;
// Release 0.1 refuses a value that has one of these, and with it the rest of its frame.
export const INSTANCE = 19;
export const ENCODED_INSTANCE = 20;
export const ENTITIES_REF = 21;

/** Where an actor is, in the whole cluster. */
export interface Location {
  readonly node: string;
  readonly token: string;
}

/** Why a `Ref` leads nowhere. */
export type Absence = "stopped" | "unreachable";

/** Each node has its own way to the entities of a name. */
export interface EntitiesPlace {
  readonly entities: string;
  /** Whether they are in PostgreSQL, and not in JetStream. */
  readonly inDatabase: boolean;
}

/** Where a `Ref` leads. */
export type Place = Location | Absence | EntitiesPlace;
