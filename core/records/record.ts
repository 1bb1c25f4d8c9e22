// What threads send each other. After the channel's own first word, a record has a header, and
// then its values:
//
//   HEAD               method id << 16 | value count << 8 | flags | kind
//   TARGET             address of the receiver
//   TARGET_GENERATION
//   SENDER             address of the sender, whose thread gets the answer
//   SENDER_GENERATION
//   TICKET             if TICKETED, what that thread knows the request by: its low 31 bits,
//   TICKET_LAPS        and the rest
//
// A method that has no id is spelled out as the first value. A record that is flagged DITTO has
// only HEAD: its target and sender are those of the record before it.
//
// Hot code copies these into constants of its own module, since V8 does not fold imported ones.
// It also compares flags with `true` or `false`: V8 tests a bare field for every falsy value.
// And a number field starts as 0, or V8 would first see `undefined` there and check every read.

export const HEAD = 1;
export const TARGET = 2;
export const TARGET_GENERATION = 3;
export const SENDER = 4;
export const SENDER_GENERATION = 5;
export const TICKET = 6;
export const TICKET_LAPS = 7;
export const HEADER_WORDS = 8;
export const UNTICKETED_HEADER_WORDS = 6;
export const DITTO_HEADER_WORDS = 2;

/** A message for an actor; the values are its arguments. */
export const MAIL = 0;
/** A message for every instance of a class: the class's key, then the arguments. */
export const BROADCAST = 1;
/** The method names a class; then order, `SpawnDetails` and arguments. Answered with a key. */
export const SPAWN = 2;
/** Stops the target. A parent sends its `StopReason`, and then does not wait for ever. */
export const STOP = 3;
/** Asks for room in the target's mailbox: at most so much, or with 0, for it to be worked off. */
export const READY = 4;
/** A call of one of the thread's `Services`. */
export const SERVICE = 5;
/** Answers a request with a value. It also ends a stream. */
export const RESULT = 6;
/** Answers a request with what its handler threw. */
export const THROWN = 7;
/** Answers a request with a `Refusal`. */
export const REFUSED = 8;
/** Says that the answer is a stream. */
export const STREAM = 9;
/** One item of it. */
export const ITEM = 10;
/** Sets the metadata of the mail that follows. See send/metadata.ts. */
export const METADATA = 11;

export const KIND_MASK = 0x0f;
/** The sender waited for room, so the mailbox limit does not apply. */
export const PERMITTED = 0x10;
/** A tell that is addressed as the tell before it was. */
export const DITTO = 0x20;
/** A request that wants an answer, or the answer to one. */
export const TICKETED = 0x40;
export const COUNT_SHIFT = 8;
export const METHOD_SHIFT = 16;
/** As a count: there are at least this many values, sent as one array. */
export const MANY = 0xff;
