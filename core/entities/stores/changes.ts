// What a commit is made of.

/**
 * The place of a row or an index entry. Each of its characters stands for one byte, so `<` and a
 * database's order of blobs agree. features/positions.ts makes them.
 */
export type Position = string;

/** A queued message, as it is enqueued. */
export interface NewMessage {
  /** Who has sent it, if it must keep its place among that sender's messages to its key. */
  readonly sender: string | undefined;
  /** Unique among the messages of its key. */
  readonly id: string | undefined;
  readonly due: number;
  readonly method: string;
  /** Its arguments, schedule and trace. */
  readonly body: Uint8Array;
}

/** How a queued message has fared. */
export interface Progress {
  /** When it is to be tried. One that has been set aside has no time. */
  readonly due: number | undefined;
  /** How often its handler has failed. */
  readonly attempts: number;
  /** How often in a row it may have been begun, with no end recorded. */
  readonly crashes: number;
  /** Of the last failure. It is well-formed, and has no NUL. */
  readonly error: string | undefined;
}

/** The record of a call that had an idempotency key. */
export interface Receipt {
  /** The idempotency key. It is unique among the receipts of the entity that was called. */
  readonly id: string;
  /** Tells the call from any with another method or other arguments. */
  readonly digest: string;
  readonly time: number;
  /** An ask's. */
  readonly result: Uint8Array | undefined;
}

/**
 * Stores a receipt, unless one with its `id` is there from `since` or later. If that one has another
 * digest, the commit fails with `keyReused()`.
 */
export interface ReceiptChange {
  readonly kind: "receipt";
  readonly receipt: Receipt;
  readonly since: number;
}

/** Changes the messages of any key of any name in the store. That name need not be open. */
export type MailChange =
  /**
   * Adds a message, in place of any with its `id`. If a message that its sender has sent to that key
   * is due later, it takes that time. With `once`, it is added only if that receipt is.
   */
  | {
    readonly kind: "enqueue";
    readonly name: string;
    readonly key: string;
    readonly message: NewMessage;
    readonly once: ReceiptChange | undefined;
    /** If set, it is not added where one with its `id`, method and body is due as early or earlier. */
    readonly keepsEarlier?: boolean;
  }
  | { readonly kind: "dequeue"; readonly name: string; readonly key: string; readonly id: string };

/** Changes what is in `Tables`. A change of what is not there does nothing. */
export type TableChange =
  | {
    readonly kind: "row";
    readonly collection: string;
    readonly position: Position;
    readonly bytes: Uint8Array | undefined;
  }
  | { readonly kind: "clear"; readonly collection: string }
  /** A key has one entry in an index at most. No other key has that position. */
  | { readonly kind: "index"; readonly index: string; readonly position: Position | undefined }
  /** Removes all the key's rows and index entries. Its messages and receipts stay. */
  | { readonly kind: "purge" }
  | ReceiptChange
  | MailChange
  /** Removes one of the key's messages. */
  | { readonly kind: "handled"; readonly serial: number }
  /** Also puts off its sender's later messages to this key, if they would be due before it. */
  | { readonly kind: "progress"; readonly serial: number; readonly progress: Progress };

export type EntryChange =
  | { readonly kind: "state"; readonly bytes: Uint8Array | undefined }
  | { readonly kind: "alarm"; readonly time: number | undefined };

/** One thing that a commit does. `undefined` removes that part. */
export type Change = EntryChange | TableChange;

export function isTableChange(change: Change): change is TableChange {
  return change.kind !== "state" && change.kind !== "alarm";
}

/** About the bytes that a change takes in memory, or on its way to a store. */
export function sizeOf(change: Change): number {
  const overhead = 100;
  switch (change.kind) {
    case "state":
      return overhead + (change.bytes?.length ?? 0);
    case "row":
      return overhead + change.position.length + (change.bytes?.length ?? 0);
    case "index":
      return overhead + (change.position?.length ?? 0);
    case "receipt":
      return overhead + (change.receipt.result?.length ?? 0);
    case "enqueue":
      return overhead + change.key.length + change.message.body.length;
    default:
      return overhead;
  }
}

const KEY_REUSED = "IDEMPOTENCY_KEY_REUSED";

/** Its message follows a colon. */
export function keyReused(): TypeError {
  const problem = "its idempotency key has been used for another method, or other arguments";
  return withCode(new TypeError(problem), KEY_REUSED);
}

/** The `code` that callers may rely on, if it has one. A database's own codes are not among them. */
export function codeOf(error: unknown): string | undefined {
  return (error as { code?: unknown } | undefined)?.code === KEY_REUSED ? KEY_REUSED : undefined;
}

export function withCode<E extends Error>(error: E, code: string | undefined): E {
  return code === undefined ? error : Object.assign(error, { code });
}
