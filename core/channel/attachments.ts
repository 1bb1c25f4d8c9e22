// What a record cannot hold in the ring goes by the side channel.
//
// A sender that is cut off inside a post cannot know whether that went. So attachments have numbers,
// a load may come twice, and of two with one number the later counts.

import type { Attachments } from "../codec/output.ts";
import { mayBeCutOff } from "../util/interruption.ts";
import type { SideChannel } from "./side_channel.ts";

/** Posting costs as much as copying 64 KiB, so attachments wait until they come to this many KiB. */
const LOAD_KIB = 512;

/** One record's attachments, as they travel. */
interface Attached {
  readonly number: number;
  /** Whether it was posted by a sender that may yet have been cut off before the commit. */
  readonly provisional: boolean;
  /** The record itself, if it is too large for the ring. */
  readonly record: ArrayBuffer | undefined;
  readonly values: unknown[];
  /** What it counts for against the sender's spill limit. */
  readonly kib: number;
}

/** Posts attachments, in loads. Each must be posted before its record is published. */
export class AttachmentWriter {
  readonly #side: SideChannel;
  #waiting: Attached[] = [];
  #transfers: Transferable[][] = [];
  #waitingKib = 0;
  #added = 0;

  constructor(side: SideChannel) {
    this.#side = side;
  }

  /** Whether enough is waiting to be worth a `post`. */
  get due(): boolean {
    return this.#waitingKib >= LOAD_KIB;
  }

  /** Gives their size in KiB. If this throws, those of earlier records are unharmed. */
  add(
    record: ArrayBuffer | undefined,
    { values, transfers, urgent }: Attachments,
    otherBytes: number,
  ): number {
    const moved = record === undefined ? transfers : [record, ...transfers];
    const kib = 1 +
      Math.floor(
        moved.reduce((sum, each) => sum + ((each as ArrayBuffer).byteLength ?? 0), otherBytes) /
          1024,
      );
    const attached = {
      number: this.#added,
      provisional: urgent && mayBeCutOff(),
      record,
      values,
      kib,
    };
    if (urgent) {
      needStack();
      this.post();
      this.#side.post([attached], moved);
    } else {
      // No call, which could run out of stack half-way.
      this.#transfers[this.#waiting.length] = moved;
      this.#waiting[this.#waiting.length] = attached;
      this.#waitingKib += kib;
    }
    this.#added++;
    return kib;
  }

  post(): void {
    if (this.#waitingKib === 0) return;
    needStack();
    // A post that has detached its buffers could not be repeated.
    this.#side.post(this.#waiting, mayBeCutOff() ? [] : this.#transfers.flat());
    this.#waiting = [];
    this.#transfers = [];
    this.#waitingKib = 0;
  }
}

/** Takes attachments in the order they were added. */
export class AttachmentReader {
  readonly #side: SideChannel;
  readonly #arrived = new Map<number, Attached>();
  #taken = 0;

  constructor(side: SideChannel) {
    this.#side = side;
  }

  /** Gives nothing once the side channel is closed, at the end of the engine. */
  take(): Attached | undefined {
    const number = this.#taken++;
    while (this.#arrived.get(number)?.provisional !== false) {
      // Deno loads this on first use, and until then gives a CryptoKey that holds no key.
      void crypto.subtle;
      const load = this.#side.take() as Attached[] | undefined;
      if (load === undefined) break;
      for (const each of load) if (each.number >= number) this.#arrived.set(each.number, each);
    }
    const attached = this.#arrived.get(number);
    this.#arrived.delete(number);
    return attached;
  }
}

/**
 * Overflows the stack now if posting might, which would lose the buffers that it had detached. Its
 * 64 KiB of arguments are more than `postMessage` needs, even if V8 has yet to compile that. Bound,
 * they are pushed seven times as fast as by `apply`.
 */
const needStack: () => void = Function.prototype.bind(undefined, ...new Array(8192).fill(0));
