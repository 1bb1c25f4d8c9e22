import { setImmediate } from "node:timers";
import { type Frame, TELL } from "../wire/format.ts";
import { decode, encode } from "../../stored/message_pack.ts";
import type { Packed } from "../../stored/pack.ts";
import { encodePacket, type Packet } from "../wire/packet.ts";

/** A packet takes no further frames once it may have this many bytes. */
const BATCH_BYTES = 256 * 1024;
/** The most bytes in flight. The limit keeps a slow node's backlog out of the NATS server. */
const WINDOW_BYTES = 1024 * 1024;
/** What a packet counts for besides its body, so that tiny ones also fill the window. */
const PACKET_BYTES = 128;
/** The most that a frame takes besides the values in it. */
const FRAME_BYTES = 128;

/** Ticks in one `failureTimeout`. Heartbeats, renewals and pings are timed in ticks. */
export const TICKS = 10;

/** Milliseconds between checks. It is capped, so that a lost packet is resent soon. */
export function checkInterval(failureTimeout: number): number {
  return Math.min(failureTimeout / TICKS, 500);
}

/** What a link needs of its node. */
export interface Transport {
  readonly id: string;
  readonly name: string;
  /** The most bytes that one message's values may take. */
  readonly limit: number;
  readonly failureTimeout: number;
  /** Gives false if there is no connection to send it on. */
  publish(node: string, packet: Uint8Array): boolean;
}

/**
 * Carries frames to one other node, in order and without gaps or repeats, for as long as the two
 * hear each other. NATS drops what is in transit when a connection breaks, so packets are
 * numbered, and kept until they are acknowledged.
 *
 * Each end has a session number that it never uses again. Frames wait until both are known, so a
 * packet that turns up late cannot be mistaken for one of a later link.
 */
export class Link {
  /** The other end's session, or 0 until it has been heard from. */
  theirSession = 0;
  /** The size of all frames that have not been acknowledged. */
  bufferedBytes = 0;
  readonly #transport: Transport;
  #batch: Frame[] = [];
  /** Whether the latest tell had class instances, which must not share a frame with plain data. */
  #toldInstances = false;
  #batchBytes = 0;
  #flushDue = false;
  #batchingTells = false;
  /** The bodies that have not been acknowledged, by sequence number. */
  readonly #bodies = new Map<number, Uint8Array>();
  #lastSealed = 0;
  #lastSent = 0;
  #lastEverSent = 0;
  #lastAcknowledged = 0;
  #bytesInFlight = 0;
  #lastReceived = 0;
  #bytesToAcknowledge = 0;
  #heardAt = performance.now();
  #progressAt = this.#heardAt;
  #resentAt = 0;
  #sentAt = 0;
  #broken = false;
  #drained: PromiseWithResolvers<void> | undefined = undefined;

  constructor(transport: Transport, readonly node: string, readonly session: number) {
    this.#transport = transport;
  }

  /** Whether the other end has been heard from within a few heartbeats. */
  get responsive(): boolean {
    return this.theirSession !== 0 && performance.now() - this.#heardAt < this.#tick * 4;
  }

  get broken(): boolean {
    return this.#broken;
  }

  /** `size` bounds the bytes of the values in `frame`. */
  send(frame: Frame, size = 0): void {
    if (this.#broken) return;
    this.#reserve(size + FRAME_BYTES);
    this.#batch.push(frame);
    this.#scheduleFlush(frame[0] === TELL);
  }

  /** A run of tells with the same target, sender and method shares one frame. */
  tell(target: string, sender: unknown, method: string, args: Packed): void {
    const { hasInstances, size, tree } = args;
    const last = this.#batch[this.#batch.length - 1];
    if (
      last?.[0] === TELL && last[1] === target && last[2] === sender && last[3] === method &&
      hasInstances === this.#toldInstances && this.#fits(size)
    ) {
      this.#reserve(size);
      last.push(tree);
      this.#scheduleFlush(true);
    } else this.send([TELL, target, sender, method, tree], size + 3 * method.length);
    this.#toldInstances = hasInstances;
  }

  /** Takes a packet of this link. Gives its frames, or none if it is out of sequence. */
  receive(packet: Packet, bytes: number): Frame[] {
    this.#heardAt = performance.now();
    if (this.theirSession === 0) {
      this.theirSession = packet.fromSession;
      this.#heartbeat();
    }
    this.#acknowledge(Math.min(packet.acknowledged, this.#lastEverSent));
    const isNext = packet.sequence === this.#lastReceived + 1;
    if (isNext) this.#lastReceived++;
    if (packet.sequence !== 0) this.#bytesToAcknowledge += bytes + PACKET_BYTES;
    this.#transmit();
    // A heartbeat also asks for the acknowledgement that is owed.
    if (this.#bytesToAcknowledge > (packet.sequence === 0 ? 0 : WINDOW_BYTES / 4)) {
      this.#heartbeat();
    }
    return isNext ? packet.body as Frame[] : [];
  }

  /**
   * Sends a heartbeat or retransmits, if either is due. Gives false once the link has timed out.
   */
  check(now: number): boolean {
    const waiting = this.#bodies.size > 0;
    const lastSign = waiting ? Math.min(this.#heardAt, this.#progressAt) : this.#heardAt;
    if (now - lastSign >= this.#transport.failureTimeout) return false;
    const stuckFor = now - Math.max(this.#progressAt, this.#resentAt);
    const stuck = waiting && stuckFor > 2 * checkInterval(this.#transport.failureTimeout);
    if (stuck && now - this.#heardAt < this.#tick * 2) this.resend();
    const owed = this.theirSession === 0 || this.#bytesToAcknowledge > 0;
    if (owed || now - this.#sentAt > this.#tick * 1.5) this.#heartbeat();
    return true;
  }

  /** Sends again whatever may have been lost. */
  resend(): void {
    this.#resentAt = performance.now();
    this.#lastSent = this.#lastAcknowledged;
    this.#bytesInFlight = 0;
    this.#heartbeat();
    this.#transmit();
  }

  /** Resolves once the other end has acknowledged all that was sent, or the link is broken. */
  drain(): Promise<void> {
    this.#flush();
    if (this.#bodies.size === 0) return Promise.resolve();
    this.#drained ??= Promise.withResolvers();
    this.#heartbeat();
    return this.#drained.promise;
  }

  /** The other end has broken the link, and took no packet after this one. */
  endedAt(sequence: number): void {
    this.#acknowledge(this.#lastEverSent = Math.min(sequence, this.#lastEverSent));
  }

  /** Ends the link. Gives the frames that were never sent, and those that may have arrived. */
  break(): { unsent: Frame[]; unconfirmed: Frame[] } {
    this.#seal();
    this.#publish(0, 0, encode(this.#transport.name));
    this.#broken = true;
    const left = { unsent: [] as Frame[], unconfirmed: [] as Frame[] };
    for (const [sequence, body] of this.#bodies) {
      const frames = sequence > this.#lastEverSent ? left.unsent : left.unconfirmed;
      for (const frame of decode(body) as Frame[]) frames.push(frame);
    }
    this.#bodies.clear();
    this.bufferedBytes = 0;
    this.#drained?.resolve();
    return left;
  }

  get #tick(): number {
    return this.#transport.failureTimeout / TICKS;
  }

  #fits(bytes: number): boolean {
    return this.#batchBytes + bytes <= Math.min(BATCH_BYTES, this.#transport.limit);
  }

  #reserve(bytes: number): void {
    if (!this.#fits(bytes)) this.#seal();
    this.#batchBytes += bytes;
    this.bufferedBytes += bytes;
  }

  /**
   * A socket write costs as much as a hundred tells. So a tell that follows another within one turn
   * of the event loop waits for the end of that turn. Any other frame is flushed in a microtask.
   */
  #scheduleFlush(isTell: boolean): void {
    if (isTell) {
      if (this.#batchingTells) return;
      this.#batchingTells = true;
      setImmediate(this.#turnEnded);
    }
    if (this.#flushDue) return;
    this.#flushDue = true;
    Promise.resolve().then(this.#flush);
  }

  readonly #turnEnded = (): void => {
    this.#batchingTells = false;
    this.#flush();
  };

  readonly #flush = (): void => {
    this.#flushDue = false;
    this.#seal();
    this.#transmit();
  };

  #seal(): void {
    if (this.#batch.length === 0) return;
    const body = encode(this.#batch);
    if (this.#bodies.size === 0) this.#progressAt = performance.now();
    this.#bodies.set(++this.#lastSealed, body);
    this.bufferedBytes += body.length + PACKET_BYTES - this.#batchBytes;
    this.#batch = [];
    this.#batchBytes = 0;
  }

  #transmit(): void {
    if (this.theirSession === 0) {
      if (this.#sentAt === 0) this.#heartbeat();
      return;
    }
    while (this.#lastSent < this.#lastSealed && this.#bytesInFlight < WINDOW_BYTES) {
      const body = this.#bodies.get(this.#lastSent + 1);
      if (body === undefined || !this.#publish(this.session, this.#lastSent + 1, body)) return;
      this.#lastEverSent = Math.max(this.#lastEverSent, ++this.#lastSent);
      this.#bytesInFlight += body.length + PACKET_BYTES;
    }
  }

  #acknowledge(upTo: number): void {
    while (this.#lastAcknowledged < upTo) {
      const sequence = ++this.#lastAcknowledged;
      const bytes = this.#bodies.get(sequence)!.length + PACKET_BYTES;
      this.#bodies.delete(sequence);
      this.bufferedBytes -= bytes;
      if (sequence <= this.#lastSent) this.#bytesInFlight -= bytes;
      else this.#lastSent = sequence;
      this.#progressAt = this.#heardAt;
    }
    if (this.#bodies.size > 0) return;
    this.#drained?.resolve();
    this.#drained = undefined;
  }

  #heartbeat(): void {
    this.#publish(this.session, 0, encode(this.#transport.name));
  }

  #publish(fromSession: number, sequence: number, body: Uint8Array): boolean {
    if (this.#broken) return false;
    const head = {
      from: this.#transport.id,
      fromSession,
      toSession: this.theirSession,
      acknowledged: this.#lastReceived,
      sequence,
    };
    if (!this.#transport.publish(this.node, encodePacket(head, body))) return false;
    this.#sentAt = performance.now();
    this.#bytesToAcknowledge = 0;
    return true;
  }
}
