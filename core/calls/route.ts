import * as record from "../base/record.ts";
import type { Outbox } from "../mailbox/outbox.ts";

const { COUNT_SHIFT, HEADER_WORDS, INTEGERS, MAIL, METHOD_SHIFT } = record;
const { HEAD, SENDER, SENDER_GENERATION, TARGET, TARGET_GENERATION, TICKET } = record;

/** An address and its generation. */
interface End {
  readonly address: number;
  readonly generation: number;
}

/** All that a ref's simplest tells need, in one place: a send that V8 inlines into its caller. */
export class Route {
  // Declared and not defined, so that each is set once and V8 can rely on what it holds.
  declare private readonly outbox: Outbox;
  declare private readonly target: number;
  declare private readonly targetGeneration: number;
  declare private readonly sender: number;
  declare private readonly senderGeneration: number;
  /** Cleared for a ref whose mail must be accounted for or rewritten. */
  open = true;

  constructor(outbox: Outbox, target: End, sender: End) {
    this.outbox = outbox;
    this.target = target.address;
    this.targetGeneration = target.generation;
    this.sender = sender.address;
    this.senderGeneration = sender.generation;
  }

  /** Tells up to three small integers. Gives false, having sent nothing, for anything else. */
  tell(methodId: number, count: number, a: unknown, b: unknown, c: unknown): boolean {
    const out = this.outbox;
    const at = out.shortcut();
    if (at < 0 || count > 3 || this.open === false) return false;
    const { words } = out;
    if (count > 0 && !putInteger(words, at + HEADER_WORDS, a)) return false;
    if (count > 1 && !putInteger(words, at + HEADER_WORDS + 1, b)) return false;
    if (count > 2 && !putInteger(words, at + HEADER_WORDS + 2, c)) return false;
    words[at + HEAD] = methodId << METHOD_SHIFT | count << COUNT_SHIFT | INTEGERS | MAIL;
    words[at + TARGET] = this.target;
    words[at + TARGET_GENERATION] = this.targetGeneration;
    words[at + SENDER] = this.sender;
    words[at + SENDER_GENERATION] = this.senderGeneration;
    words[at + TICKET] = 0;
    out.commitShortcut(HEADER_WORDS + count + 1 & ~1);
    return true;
  }
}

const putInteger = (words: Int32Array, at: number, value: unknown): boolean => {
  if (typeof value !== "number" || value << 1 >> 1 !== value) return false;
  if (value === 0 && 1 / value < 0) return false;
  words[at] = value << 1 | 1;
  return true;
};
