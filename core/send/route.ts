import * as record from "../records/record.ts";
import type { Encoder } from "../codec/encoder.ts";
import type { ChannelWriter } from "../channel/writer.ts";
import type { FlatWriter } from "../codec/shapes.ts";
import type { Flow } from "./flow.ts";

const { DITTO, DITTO_HEADER_WORDS, HEADER_WORDS } = record;
const { HEAD, SENDER, SENDER_GENERATION, TARGET, TARGET_GENERATION, TICKET } = record;

/** An address and its generation. */
export interface End {
  readonly address: number;
  readonly generation: number;
}

let routesMade = 0;

/** The way from a ref's holder to its actor, with all that the simplest tells need in one place. */
export class Route<To extends End = End> {
  // Declared and not defined, so that each is set once and V8 can rely on what it holds.
  declare readonly to: To;
  declare readonly writer: ChannelWriter;
  /** Stamps its records, so that the next can tell that it has the same addressing. */
  declare readonly id: number;
  declare private readonly encoder: Encoder;
  declare private readonly target: number;
  declare private readonly targetGeneration: number;
  declare private readonly sender: number;
  declare private readonly senderGeneration: number;
  /** Cleared for a ref whose mail must be accounted for or rewritten. */
  open = true;
  /** The room that `ready()` has been granted, once it has been called. */
  flow: Flow | undefined = undefined;
  tells: object | undefined = undefined;
  asks: object | undefined = undefined;

  constructor(writer: ChannelWriter, encoder: Encoder, to: To, sender: End) {
    this.to = to;
    this.writer = writer;
    this.encoder = encoder;
    this.id = ++routesMade;
    // V8 may hold these as doubles, which are slower to store.
    this.target = to.address | 0;
    this.targetGeneration = to.generation | 0;
    this.sender = sender.address | 0;
    this.senderGeneration = sender.generation | 0;
  }

  /** Writes a header by the writer's shortcut. Gives where the values go, or -1. */
  begin(head: number): number {
    const out = this.writer;
    const at = out.shortcut();
    if (at < 0 || this.open === false || this.encoder.busy === true) return -1;
    if (out.stamp !== this.id) return this.#address(at, head);
    out.words[at + HEAD] = head | DITTO;
    return at + DITTO_HEADER_WORDS;
  }

  /** Tells one flat object. Gives false, having sent nothing, if `writer` does not take it. */
  tellFlat(head: number, writer: FlatWriter, object: object): boolean {
    const at = this.begin(head);
    const end = at < 0 ? -1 : this.encoder.putFlat(writer, this.writer, at, object);
    if (end >= 0) this.writer.commitShortcut(end, this.id);
    return end >= 0;
  }

  #address(at: number, head: number): number {
    const { words } = this.writer;
    words[at + HEAD] = head;
    words[at + TARGET] = this.target;
    words[at + TARGET_GENERATION] = this.targetGeneration;
    words[at + SENDER] = this.sender;
    words[at + SENDER_GENERATION] = this.senderGeneration;
    words[at + TICKET] = 0;
    return at + HEADER_WORDS;
  }
}
