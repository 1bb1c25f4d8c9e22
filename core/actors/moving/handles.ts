import {
  checkSocket,
  type Owner,
  type Resource,
  Socket,
  socketFor,
  takeStream,
} from "../../../io/owned.ts";
import type { HandleReader } from "../../codec/decoder.ts";
import type { Encoder, HandleWriter } from "../../codec/encoder.ts";
import { ONE_RECEIVER } from "../../codec/transfer.ts";
import { Unsendable } from "../../codec/unsendable.ts";
import type { Asker } from "../../records/address.ts";
import type { Peers } from "../../records/services.ts";
import { requestId } from "../../records/ticket.ts";
import { ActorRef, RefView } from "../../send/actor_ref.ts";
import type { Cell } from "../cell.ts";
import type { Arrival } from "../mailbox.ts";
import { MovedHttp, type SentHttp } from "./moved_http.ts";
import { MovedStreams, type SentStream } from "./moved_streams.ts";
import { RelayedStream, Relays, type SocketFacts } from "./relay.ts";

/** The thread that has a socket's connection, and its relay id there. */
type SentSocket = [home: number, id: number, facts: SocketFacts];

/** Puts what cannot be copied into messages, and binds it to its new holder as it comes out. */
export class Handles implements HandleWriter, HandleReader {
  /** Who the values being decoded are for. */
  holder!: Cell;
  readonly relays: Relays = new Relays();
  readonly streams: MovedStreams;
  readonly http: MovedHttp;
  readonly #engineId: string;
  readonly #peers: Peers;
  readonly #ownerOf: (cell: Cell) => Owner;
  /** Makes the sockets and streams of the record being written leave, once that is committed. */
  readonly #moves: (() => void)[] = [];
  /** The connections of the sockets here that came from other threads. */
  readonly #relayed = new WeakMap<Socket, RelayedStream>();
  /** The sockets that came with asks and have not been used, by request id. */
  readonly #unused = new Map<number, Set<SocketArrival>>();
  readonly #askerOf: (cell: Cell) => Asker | undefined;
  #deferring = false;
  #deferred: Arrival[] | undefined = undefined;

  constructor(
    engineId: string,
    peers: Peers,
    ownerOf: (cell: Cell) => Owner,
    sender: () => Cell | undefined,
    askerOf: (cell: Cell) => Asker | undefined,
  ) {
    this.#engineId = engineId;
    this.#peers = peers;
    this.streams = new MovedStreams(peers, sender);
    this.http = new MovedHttp(peers, this.streams);
    this.#ownerOf = ownerOf;
    this.#askerOf = askerOf;
  }

  writeRef(value: object, encoder: Encoder): boolean {
    if (!(value instanceof ActorRef)) return false;
    if (value.holder.caller.engineId !== this.#engineId) {
      throw new Unsendable(value, "is a Ref of another engine");
    }
    encoder.ref(value.address, value.generation);
    return true;
  }

  write(value: object, encoder: Encoder): boolean {
    if (value instanceof RefView) {
      throw new Unsendable(value, "is a view from with(); send the Ref itself");
    }
    if (value instanceof Socket) this.#writeSocket(value, encoder);
    else if (value instanceof ReadableStream) this.#writeStream(value, encoder);
    else if (value instanceof Request || value instanceof Response) this.#writeHttp(value, encoder);
    else return false;
    return true;
  }

  takes(value: object): boolean {
    if (value instanceof ActorRef) return value.holder.caller.engineId === this.#engineId;
    return value instanceof Socket;
  }

  end(committed: boolean): void {
    if (this.#moves.length === 0) return;
    for (const move of this.#moves.splice(0)) if (committed) move();
  }

  readRef(address: number, generation: number): object {
    return this.holder.refTo(address, generation);
  }

  read(members: unknown[]): object {
    if (typeof members[0] === "string") return this.http.receive(members as SentHttp);
    if (members.length === 2) {
      return this.#arrive(...this.streams.receive(members as SentStream, this.holder));
    }
    const [home, id, facts] = members as SentSocket;
    const relayed = new RelayedStream(this.#peers, home, id, facts);
    const connection = (home === this.#peers.self ? this.relays.take(id) : undefined) ?? relayed;
    const arrival = new SocketArrival(this.#unused);
    const socket = socketFor(arrival, connection);
    if (connection === relayed) this.#relayed.set(socket, relayed);
    return this.#arrive(socket, arrival);
  }

  /** Calls `take` when an instance gets the value that is being decoded: now, or with its message. */
  onHandOver(take: () => void): void {
    if (this.#deferring) (this.#deferred ??= []).push({ handTo: take, discard() {} });
    else take();
  }

  /** Leaves the sockets and streams decoded from now on without an owner, until `takeDeferred`. */
  defer(): void {
    this.#deferring = true;
  }

  takeDeferred(): Arrival[] | undefined {
    const arrivals = this.#deferred;
    this.#deferring = false;
    this.#deferred = undefined;
    return arrivals;
  }

  /** Closes the sockets that a handler was given and has not used. Its asker no longer can. */
  askFailed(sender: number, ticket: number): void {
    this.#unused.get(requestId(sender, ticket))?.forEach((arrival) => arrival.discard());
  }

  #arrive(value: object, arrival: Arrival): object {
    if (this.#deferring) (this.#deferred ??= []).push(arrival);
    else arrival.handTo(this.#ownerOf(this.holder), this.#askerOf(this.holder));
    return value;
  }

  #writeStream(stream: ReadableStream, encoder: Encoder): void {
    if (!encoder.mayMove) throw new Unsendable(stream, `is a ReadableStream, ${ONE_RECEIVER}`);
    if (stream.locked) {
      throw new Unsendable(stream, "is a ReadableStream that is being read, or has been sent");
    }
    const { sent, move } = this.streams.prepare(stream);
    this.#moves.push(move);
    encoder.handle(sent);
  }

  #writeHttp(message: Request | Response, encoder: Encoder): void {
    const { sent, move } = this.http.prepare(message, encoder.mayMove);
    encoder.handle(sent);
    // After the move of its body, which that has added.
    this.#moves.push(move);
  }

  #writeSocket(socket: Socket, encoder: Encoder): void {
    if (!encoder.mayMove) throw new Unsendable(socket, `is a Socket, ${ONE_RECEIVER}`);
    const { refused } = checkSocket(socket, "send");
    // A socket that is passed on still talks straight to the thread that accepted it.
    const relayed = this.#relayed.get(socket);
    const id = relayed?.id ?? this.relays.newId();
    this.#moves.push(() => {
      const connection = takeStream(socket);
      if (relayed === undefined) this.relays.add(id, connection);
    });
    const { localAddress, remoteAddress, alpnProtocol, subprotocol, tls } = socket;
    const facts = { localAddress, remoteAddress, alpnProtocol, subprotocol, tls, refused };
    encoder.handle([relayed?.home ?? this.#peers.self, id, facts] satisfies SentSocket);
  }
}

/** Owns one decoded socket until an actor does. */
class SocketArrival implements Owner, Arrival {
  readonly #unused: Map<number, Set<SocketArrival>>;
  #socket!: Resource;
  #owner: Owner | undefined = undefined;
  #request = -1;

  constructor(unused: Map<number, Set<SocketArrival>>) {
    this.#unused = unused;
  }

  handTo(owner: Owner, asker?: Asker): void {
    this.#owner = owner;
    if (asker !== undefined && asker.ticket > 0) {
      const request = this.#request = requestId(asker.sender, asker.ticket);
      this.#unused.set(request, (this.#unused.get(request) ?? new Set()).add(this));
    }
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
    const others = this.#unused.get(this.#request);
    if (others?.delete(this) && others.size === 0) this.#unused.delete(this.#request);
  }

  call(): never {
    throw new Error("A socket that has not been adopted has no callbacks");
  }

  warn(message: string, error?: unknown): void {
    this.#owner?.warn(message, error);
  }
}
