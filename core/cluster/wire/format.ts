// Version 1 of all that a cluster sends and stores; docs/formats.md describes it. Every later
// release must read it, so a number here never changes its meaning.

export * from "../../stored/format.ts";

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
// The next three pass only between nodes that have entities, so release 0.1 never gets one.
/** Request id, endpoint, question. */
export const CONSULT = 11;
/** Request id. The ask came to an endpoint that does not take its key, and no handler has begun. */
export const DECLINED = 12;
/** Endpoint, sender, method, arguments, headers. Like `DECLINED`, but for one tell. */
export const RETURNED = 13;
/** A target that starts with this is an endpoint: a host of entities. The last argument is the key. */
export const ENDPOINT_MARK = "@";
/**
 * No request has this id, so every release ignores credit for it. Such a frame has a fourth item:
 * the headers of the tells and asks that follow.
 */
export const HEADERS_ID = 0;

/** What a payload keeps free for everything but a message's method and arguments. */
export const ENVELOPE_BYTES = 2048;

export type Frame = unknown[];
