// A ReadableStream that is sent stays on its home thread, which reads it on behalf of the receiver:
// one chunk for each that is asked for, which is all the flow control that it needs. Only the body
// of a Request or Response is read ahead.

import type { Owner, Resource } from "../../../io/owned.ts";
import { methodNamed } from "../../records/method.ts";
import type { Peers, Services } from "../../records/services.ts";
import { abortError } from "../../util/interruption.ts";
import type { Cell } from "../cell.ts";
import type { Arrival } from "../mailbox.ts";
import { ReadAhead } from "./read_ahead.ts";
import type { Scope } from "../scope.ts";

const READ = methodNamed("readMoved" satisfies keyof Services);

type Step = Awaited<ReturnType<Services["readMoved"]>>;

/** The home thread of a stream, and its id there. */
export type SentStream = [home: number, id: number];

interface Source {
  readonly stream: ReadableStream;
  readonly reader: ReadableStreamDefaultReader | ReadAhead;
}

/** Both ends of the streams that move between one thread's actors and any others. */
export class MovedStreams {
  readonly #peers: Peers;
  readonly #sender: () => Cell | undefined;
  readonly #readers = new Map<number, Source>();
  readonly #bodies = new WeakMap<ReadableStream, { isChunkedUpload: boolean }>();
  /** The ids of the streams that were sent from here, until the first chunk is asked for. */
  readonly #unread = new WeakMap<ReadableStream, number>();
  readonly #arrived = new WeakMap<ReadableStream, StreamArrival>();
  /** The streams that have arrived and not ended, by their home and id. */
  readonly #open = new Map<string, StreamArrival>();
  /** Releases the source of a stream that its receiver has dropped. */
  readonly #dropped = new FinalizationRegistry<StreamArrival>((arrival) =>
    arrival.cancel(undefined)
  );
  #lastId = 0;

  /** `sender` gives the actor that is sending now; it need know only virtual actors. */
  constructor(peers: Peers, sender: () => Cell | undefined) {
    this.#sender = sender;
    this.#peers = peers;
  }

  /** Gives what is sent for a stream. It has not moved until `move` is called. */
  prepare(stream: ReadableStream): { sent: SentStream; move(): void } {
    const arrival = this.#arrived.get(stream);
    // One that is passed on unread goes on talking straight to its home.
    if (arrival?.untouched) {
      const move = (): void => {
        stream.getReader();
        arrival.end();
      };
      return { sent: arrival.sent, move };
    }
    const id = ++this.#lastId;
    const move = (): void => {
      const body = this.#bodies.get(stream);
      const reader = body ? new ReadAhead(stream, body.isChunkedUpload) : stream.getReader();
      const sender = this.#sender();
      const scope = sender?.extras?.activator && sender.instance && sender.ensureScope();
      if (scope !== undefined) keepUntil(reader.closed, scope);
      this.#readers.set(id, { stream, reader });
      this.#unread.set(stream, id);
    };
    return { sent: [this.#peers.self, id], move };
  }

  markAsBody(stream: ReadableStream, isChunkedUpload: boolean): void {
    this.#bodies.set(stream, { isChunkedUpload });
  }

  receive(sent: SentStream, holder: Cell): [ReadableStream, Arrival] {
    const [home, id] = sent;
    const release = (reason: unknown): void => this.#peers.notify(home).releaseMoved(id, reason);
    const arrival = new StreamArrival(sent, holder, release, this.#open);
    const stream = new ReadableStream(arrival, { highWaterMark: 0 });
    this.#arrived.set(stream, arrival);
    this.#dropped.register(stream, arrival);
    return [stream, arrival];
  }

  async read(id: number): Promise<Step> {
    const source = this.#readers.get(id);
    if (source === undefined) throw released();
    this.#unread.delete(source.stream);
    const { done, value } = await source.reader.read();
    // A release ends the read that is under way, which must not pass for the stream's end.
    if (!this.#readers.has(id)) throw released();
    return { done, value };
  }

  release(id: number, reason: unknown): void {
    const source = this.#readers.get(id);
    if (source === undefined) return;
    this.#readers.delete(id);
    // There is nobody left to hear of a failure to cancel.
    source.reader.cancel(reason).catch(() => {});
  }

  isUnread(stream: ReadableStream): boolean {
    return this.#unread.has(stream);
  }

  /** Takes back a stream that was sent from here, unless its receiver has begun to read. */
  releaseUnread(stream: ReadableStream, reason: unknown): void {
    const id = this.#unread.get(stream);
    if (id === undefined || !this.#readers.has(id)) return;
    this.release(id, reason);
    // It may have been passed on, so any thread may have it.
    const peers = this.#peers;
    for (const thread of peers.all) peers.notify(thread).movedTakenBack(peers.self, id);
  }

  /** Its holder no longer has work in it. A read still fails with the reason. */
  takenBack(sent: SentStream): void {
    this.#open.get(sent.join())?.end();
  }

  releaseAll(): void {
    for (const id of this.#readers.keys()) this.release(id, abortError());
  }
}

/** The source of a stream may need the instance that has sent it. A release ends the source too. */
function keepUntil(sourceEnded: Promise<unknown>, sender: Scope): void {
  const letGo = (): void => void sender.streamsSent--;
  sender.streamsSent++;
  sourceEnded.then(letGo, letGo);
}

/** No interruption, which would pass for a stop of the actor that is reading. */
function released(): DOMException {
  return new DOMException("The stream has been released", "AbortError");
}

/** The source of a stream that has arrived. It ends with the actor that it was handed to. */
class StreamArrival implements UnderlyingDefaultSource, Arrival, Resource {
  readonly sent: SentStream;
  untouched = true;
  unusedSince: number | undefined = undefined;
  readonly #holder: Cell;
  readonly #release: (reason: unknown) => void;
  /** Weak, so that its owner does not keep alive a stream that nobody can read. */
  #controller!: WeakRef<ReadableStreamDefaultController>;
  #owner: Owner | undefined = undefined;
  readonly #open: Map<string, StreamArrival>;
  #over = false;

  constructor(
    sent: SentStream,
    holder: Cell,
    release: (reason: unknown) => void,
    open: Map<string, StreamArrival>,
  ) {
    this.#open = open.set(sent.join(), this);
    this.sent = sent;
    this.#holder = holder;
    this.#release = release;
  }

  start(controller: ReadableStreamDefaultController): void {
    this.#controller = new WeakRef(controller);
  }

  async pull(controller: ReadableStreamDefaultController): Promise<void> {
    const [home, id] = this.sent;
    this.untouched = false;
    this.unusedSince = undefined;
    try {
      const step = await this.#holder.caller.query(this.#holder, home, READ, [id]) as Step;
      if (this.#over) return;
      this.unusedSince = this.#holder.caller.now();
      if (!step.done) return controller.enqueue(step.value);
      controller.close();
      this.cancel(undefined);
    } catch (error) {
      this.cancel(error);
      throw error;
    }
  }

  cancel(reason: unknown): void {
    if (!this.#over) this.#release(reason);
    this.end();
  }

  end(): void {
    if (!this.#over) this.#open.delete(this.sent.join());
    this.#over = true;
    this.untouched = false;
    this.#owner?.release(this);
  }

  handTo(owner: Owner): void {
    if (this.#over) return;
    this.#owner = owner;
    this.unusedSince = this.#holder.caller.now();
    try {
      owner.keep(this);
    } catch {
      // The owner has stopped, and has aborted it to say so.
    }
  }

  discard(): void {
    this.abort();
  }

  abort(): void {
    const error = abortError("The actor that had the stream has stopped");
    if (!this.#over) this.#controller.deref()?.error(error);
    this.cancel(error);
  }

  close(): Promise<void> {
    return Promise.resolve(this.abort());
  }
}
