import {
  checkSocket,
  type Owner,
  type Resource,
  Socket,
  socketFor,
  takeStream,
} from "../../io/owned.ts";
import type { Cell } from "../actors/cell.ts";
import type { Arrival } from "../actors/letters.ts";
import type { Peers } from "../base/services.ts";
import type { Decoder, HandleReader } from "../mailbox/decoder.ts";
import { type Encoder, type HandleWriter, ONE_RECEIVER } from "../mailbox/encoder.ts";
import { Unsendable } from "../mailbox/unsendable.ts";
import { ActorRef, RefView } from "./actor_ref.ts";
import { type LinkFacts, RelayedLink, Relays } from "./relay.ts";

/** An actor's address and generation. */
export const REF = 0;
/** The thread that has a socket's link, and its relay id there. `LinkFacts` follow. */
const SOCKET = 1;

/** Puts refs and sockets into messages, and binds them to their new holder as they come out. */
export class Handles implements HandleWriter, HandleReader {
  /** Who the values being decoded are for. */
  holder!: Cell;
  readonly relays: Relays = new Relays();
  readonly #engineId: string;
  readonly #peers: Peers;
  readonly #ownerOf: (cell: Cell) => Owner;
  /** The sockets in the record being written, with their new relay ids if they need one. */
  readonly #leaving = new Map<Socket, number | undefined>();
  /** The links of the sockets here that came from other threads. */
  readonly #relayed = new WeakMap<Socket, RelayedLink>();
  #deferring = false;
  #deferred: Arrival[] | undefined = undefined;

  constructor(engineId: string, peers: Peers, ownerOf: (cell: Cell) => Owner) {
    this.#engineId = engineId;
    this.#peers = peers;
    this.#ownerOf = ownerOf;
  }

  write(value: object, encoder: Encoder): boolean {
    if (value instanceof ActorRef) {
      if (value.holder.courier.engineId !== this.#engineId) {
        throw new Unsendable(value, "is a Ref of another engine");
      }
      encoder.handle(REF, value.address, value.generation);
    } else if (value instanceof Socket) {
      this.#writeSocket(value, encoder);
    } else if (value instanceof RefView) {
      throw new Unsendable(value, "is a view from with(); send the Ref itself");
    } else return false;
    return true;
  }

  end(committed: boolean): void {
    if (this.#leaving.size === 0) return;
    for (const [socket, id] of committed ? this.#leaving : []) {
      const link = takeStream(socket);
      if (id !== undefined) this.relays.add(id, link);
    }
    this.#leaving.clear();
  }

  read(kind: number, first: number, second: number, decoder: Decoder): object {
    if (kind === REF) return this.holder.refTo(first, second);
    const relayed = new RelayedLink(this.#peers, first, second, decoder.value() as LinkFacts);
    const link = (first === this.#peers.self ? this.relays.take(second) : undefined) ?? relayed;
    const arrival = new SocketArrival();
    const socket = socketFor(arrival, link);
    if (link === relayed) this.#relayed.set(socket, relayed);
    if (this.#deferring) (this.#deferred ??= []).push(arrival);
    else arrival.handTo(this.#ownerOf(this.holder));
    return socket;
  }

  /** Leaves the sockets decoded from now on without an owner, until `takeDeferred`. */
  defer(): void {
    this.#deferring = true;
  }

  takeDeferred(): Arrival[] | undefined {
    const arrivals = this.#deferred;
    this.#deferring = false;
    this.#deferred = undefined;
    return arrivals;
  }

  #writeSocket(socket: Socket, encoder: Encoder): void {
    if (!encoder.mayMove) throw new Unsendable(socket, `is a Socket, ${ONE_RECEIVER}`);
    checkSocket(socket, "send");
    // A socket that is passed on still talks straight to the thread that accepted it.
    const relayed = this.#relayed.get(socket);
    const id = relayed?.id ?? this.relays.newId();
    this.#leaving.set(socket, relayed === undefined ? id : undefined);
    encoder.handle(SOCKET, relayed?.home ?? this.#peers.self, id);
    const { localAddress, remoteAddress, alpnProtocol, tls } = socket;
    encoder.value({ localAddress, remoteAddress, alpnProtocol, tls } satisfies LinkFacts);
  }
}

/** Owns one decoded socket until an actor does. */
class SocketArrival implements Owner, Arrival {
  #socket!: Resource;
  #owner: Owner | undefined = undefined;

  handTo(owner: Owner): void {
    this.#owner = owner;
    try {
      owner.keep(this.#socket);
    } catch {
      // The owner has stopped, and has closed the socket to say so.
    }
  }

  discard(): void {
    this.#socket.abort();
  }

  keep(socket: Resource): void {
    this.#socket = socket;
  }

  release(socket: Resource): void {
    this.#owner?.release(socket);
  }

  call(): never {
    throw new Error("A socket that has not been adopted has no callbacks");
  }

  warn(message: string, error?: unknown): void {
    this.#owner?.warn(message, error);
  }
}
