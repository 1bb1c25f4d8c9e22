import { CLOSE_TIMEOUT, type TimerId } from "../options.ts";
import type { BaseStream } from "../transport/stream.ts";
import type { MessageReader } from "./reader.ts";

/** Output of up to this size reaches the peer almost at once, so a short silence ends the wait. */
const LITTLE_OUTPUT = 64 * 1024;
const SILENCE = 50;

/**
 * The wait for the peer's close after ours. Input that reaches a closed socket resets it, and that
 * destroys output which the peer has not received yet. So the socket stays open, dropping input,
 * until the peer closes or `closeTimeout` passes, even if nobody waits for that any longer.
 */
export class Linger {
  /** Whether the peer still sends, so that closing now could cost it output. */
  heardPeer = false;
  readonly #stream: BaseStream;
  readonly #reader: MessageReader<unknown>;
  readonly #isBrief: boolean;
  readonly #deadline: number;
  #onDone: (() => void) | undefined;
  #timer: TimerId;

  /** @param onDone Called when the close need not be waited for any longer. Call `start` next. */
  constructor(
    stream: BaseStream,
    reader: MessageReader<unknown>,
    { written, closeTimeout }: { written: number; closeTimeout: number },
    onDone: () => void,
  ) {
    this.#stream = stream;
    this.#reader = reader;
    this.#isBrief = written <= LITTLE_OUTPUT;
    this.#deadline = performance.now() + (closeTimeout === Infinity ? CLOSE_TIMEOUT : closeTimeout);
    this.#onDone = onDone;
  }

  start(): void {
    if (this.#reader.end !== undefined) return this.#onDone ? this.#onDone() : this.close();
    this.#reader.discard();
    this.#reader.fill();
    if (!this.#isBrief || this.#onDone === undefined) return;
    clearTimeout(this.#timer);
    this.#timer = setTimeout(this.#onDone, SILENCE);
  }

  onInput(): void {
    this.heardPeer = true;
    this.start();
  }

  /** Keeps waiting in the background, without keeping the process alive. */
  detach(): void {
    if (this.#reader.end !== undefined) return this.close();
    this.#onDone = undefined;
    clearTimeout(this.#timer);
    const left = this.#deadline - performance.now();
    Deno.unrefTimer(this.#timer = setTimeout(() => this.close(), left));
    this.#stream.unref?.();
  }

  close(): void {
    this.#onDone = undefined;
    clearTimeout(this.#timer);
    this.#stream.close();
  }
}
