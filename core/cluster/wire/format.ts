// Version 1 of all that a cluster sends and stores; docs/cluster.md describes it. Every later
// release must read it, so a number here never changes its meaning.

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
// The first release refuses a value that has one of these, and with it the rest of its frame.
export const INSTANCE = 19;
export const ENCODED_INSTANCE = 20;

// A frame is an array that starts with one of these kinds.
/** Target, sender, method, and the arguments of one or more messages. */
export const TELL = 0;
/** Where the arguments begin in such a frame. */
export const FIRST_MESSAGE = 4;
/** Request id, target, sender, method, arguments. */
export const ASK = 1;
/** Request id, target. */
export const READY = 2;
/** Target. */
export const WATCH = 3;
/** Target, kind of stop, error. */
export const GONE = 4;
/** Request id, value. It also ends a stream. */
export const RESULT = 5;
/** Request id, value, and `true` if no handler began. */
export const THROWN = 6;
/** Request id. */
export const STREAM = 7;
/** Request id, value, weight. */
export const ITEM = 8;
/** Request id, weight. */
export const CREDIT = 9;
/** Request id, and for an ask that has no stream yet, why its asker gave up. */
export const CANCEL = 10;
/**
 * No request has this id, so every release ignores credit for it. Such a frame has a fourth item:
 * the headers of the tells and asks that follow.
 */
export const HEADERS_ID = 0;

/** What a payload keeps free for everything but a message's method and arguments. */
export const ENVELOPE_BYTES = 2048;

export type Frame = unknown[];

/** Where an actor is, in the whole cluster. */
export interface Location {
  readonly node: string;
  readonly token: string;
}

/** Why a `Ref` leads nowhere. */
export type Absence = "stopped" | "unreachable";
