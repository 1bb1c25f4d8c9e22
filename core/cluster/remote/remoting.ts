import type { Cell } from "../../actors/cell.ts";
import { type ActorKey, threadOf } from "../../records/address.ts";
import type { ActorRef } from "../../send/actor_ref.ts";
import type { Thread } from "../../thread/thread.ts";
import * as format from "../wire/format.ts";
import { encode } from "../../stored/message_pack.ts";
import { decodePacket, encodePacket, type Packet } from "../wire/packet.ts";
import { malformed, newId } from "../../stored/shapes.ts";
import { AllowList } from "./allow_list.ts";
import { Cells } from "./cells.ts";
import { Exports } from "./exports.ts";
import { type GatewayOpener, Gateways } from "./gateways.ts";
import { type Incidents, quote } from "./incidents.ts";
import { Link } from "./link.ts";
import { Receiver } from "./receiver.ts";
import { Sender } from "./sender.ts";
import type { Endpoint, LocalNode } from "./local_node.ts";

const REQUESTS = new Set<unknown>(
  [
    format.TELL,
    format.ASK,
    format.READY,
    format.WATCH,
    format.CREDIT,
    format.CANCEL,
    format.CONSULT,
  ],
);
const ANSWERS = new Set<unknown>(
  [
    format.GONE,
    format.RESULT,
    format.THROWN,
    format.STREAM,
    format.ITEM,
    format.DECLINED,
    format.RETURNED,
  ],
);

/** This node's state for one other node. It is dropped when the link breaks. */
export interface Peer {
  readonly link: Link;
  readonly sender: Sender;
  readonly receiver: Receiver;
  name: string | undefined;
}

interface RemotingOptions {
  readonly thread: Thread;
  readonly incidents: Incidents;
  readonly name: string;
  readonly maxPayload: number;
  readonly failureTimeout: number;
  readonly bufferLimit: number;
  readonly publish: LocalNode["publish"];
  readonly onEngineStop: () => Promise<void>;
  readonly openGateway: GatewayOpener;
}

/** Joins an engine's actors to those of other nodes. It knows packets, and nothing of NATS. */
export class Remoting implements LocalNode {
  readonly id: string = newId();
  readonly name: string;
  readonly limit: number;
  failureTimeout: number;
  readonly bufferLimit: number;
  readonly publish: LocalNode["publish"];
  readonly incidents: Incidents;
  readonly cells: Cells;
  readonly exports: Exports;
  readonly allowed: AllowList;
  readonly endpoints: Map<string, Endpoint> = new Map();
  readonly gateways: Gateways;
  readonly locations: Map<ActorKey, format.Location> = new Map();
  readonly peers: Map<string, Peer> = new Map();
  #lastSession = 0;
  #closed = false;

  constructor(options: RemotingOptions) {
    this.name = options.name;
    this.limit = options.maxPayload - format.ENVELOPE_BYTES;
    this.failureTimeout = options.failureTimeout;
    this.bufferLimit = options.bufferLimit;
    this.publish = options.publish;
    this.incidents = options.incidents;
    this.cells = new Cells(options.thread, {
      // An actor's last answers are a microtask from being sent, and must go first.
      actorGone: (actor, reason) => queueMicrotask(() => this.exports.end(actor, reason)),
      engineStopping: options.onEngineStop,
    });
    this.exports = new Exports(this.cells);
    this.gateways = new Gateways(this.cells, options.openGateway);
    this.allowed = new AllowList(options.thread.catalog);
  }

  locate(ref: ActorRef): format.Place {
    return this.gateways.placeOf(ref.key) ?? this.placeOf(ref.key);
  }

  placeOf(actor: ActorKey): format.Location | format.Absence {
    const { cells, self, watches } = this.cells.thread;
    if (threadOf(actor) === self) {
      if (cells.find(actor) === undefined) return watches.whyGone(actor);
      const place = this.locations.get(actor);
      if (place !== undefined) return place;
    }
    return this.#closed ? "unreachable" : { node: this.id, token: this.exports.of(actor).token };
  }

  readonly refFor = (place: format.Place): ActorRef => {
    return this.cells.refTo(this.actorAt(place));
  };

  /** The actor itself if it is here, or else its stand-in. */
  actorAt(place: format.Place): ActorKey {
    if (typeof place === "string") return this.#absent(place).key;
    if ("entities" in place) {
      return (this.#closed ? this.#absent("unreachable") : this.gateways.cellOf(place))
        .key;
    }
    if (place.node !== this.id) return this.standInFor(place).key;
    return this.exports.find(place.token)?.actor ?? this.#absent("stopped").key;
  }

  standInFor({ node, token }: format.Location): Cell {
    if (this.#closed) return this.#absent("unreachable");
    return this.peerAt(node).sender.standIn(token);
  }

  peerAt(node: string): Peer {
    let peer = this.peers.get(node);
    if (peer === undefined) {
      const link = new Link(this, node, ++this.#lastSession);
      const sender = new Sender(this, link);
      peer = { link, sender, receiver: new Receiver(this, link), name: undefined };
      this.peers.set(node, peer);
    }
    return peer;
  }

  receive(bytes: Uint8Array): void {
    if (this.#closed) return;
    let packet: Packet;
    try {
      if (bytes.length > this.limit + format.ENVELOPE_BYTES) malformed("a smaller packet");
      packet = decodePacket(bytes);
    } catch (error) {
      return this.incidents.malformed(error);
    }
    const peer = this.#peerFor(packet);
    if (peer === undefined) return;
    if (typeof packet.body === "string") peer.name = packet.body;
    const frames = peer.link.receive(packet, bytes.length);
    for (const frame of frames) {
      try {
        if (REQUESTS.has(frame[0])) peer.receiver.receive(frame, bytes.length / frames.length);
        else if (ANSWERS.has(frame[0])) peer.sender.receive(frame);
        else malformed("the kind of a frame");
      } catch (error) {
        this.incidents.malformed(error);
      }
    }
  }

  check(now: number): void {
    for (const peer of [...this.peers.values()]) {
      if (peer.link.check(now)) continue;
      const why = `has not answered for ${this.failureTimeout} ms`;
      this.incidents.log("warn", `${labelOf(peer)} ${why}`);
      this.#drop(peer, why);
    }
  }

  /** Resolves once the other nodes have all that was sent to them, or are lost. */
  async drain(): Promise<void> {
    await Promise.all([...this.peers.values()].map(({ link }) => link.drain()));
  }

  close(): void {
    this.#closed = true;
    for (const peer of this.peers.values()) {
      this.#drop(peer, "is out of reach, as this one has left the cluster");
    }
    this.exports.endAll({ kind: "unreachable" });
  }

  /** Finds or starts the link that a packet belongs to. */
  #peerFor({ from, fromSession, toSession, acknowledged, sequence }: Packet): Peer | undefined {
    const peer = this.peers.get(from);
    const theirs = peer?.link.theirSession ?? 0;
    const forThisLink = toSession === peer?.link.session;
    if (fromSession === 0) {
      if (!forThisLink) return undefined;
      // A node that has forgotten the link sends session 0.
      if (acknowledged > 0) peer.link.endedAt(acknowledged);
      this.#drop(peer, "has left, or has given this one up");
      return undefined;
    }
    if (fromSession < theirs || (toSession === 0 && sequence !== 0)) return undefined;
    if (theirs !== 0 && fromSession > theirs) this.#drop(peer!, "has given this one up");
    else if (forThisLink) return peer;
    if (toSession === 0) return this.peerAt(from);
    const broken = { from: this.id, fromSession: 0, toSession: fromSession };
    this.publish(
      from,
      encodePacket({ ...broken, acknowledged: 0, sequence: 0 }, encode(this.name)),
    );
  }

  #drop(peer: Peer, why: string): void {
    const { unsent, unconfirmed } = peer.link.break();
    for (const frame of unconfirmed) {
      if (frame[0] === format.TELL) {
        this.incidents.counts.unconfirmed += frame.length - format.FIRST_MESSAGE;
      }
    }
    peer.receiver.close();
    peer.sender.close(unsent, `${labelOf(peer)} ${why}`);
    this.peers.delete(peer.link.node);
  }

  /** Makes a stand-in that has already stopped. */
  #absent(kind: format.Absence): Cell {
    const cell = this.cells.startStandIn({ send() {}, window: () => Promise.resolve(1) });
    this.cells.stop(cell, { kind });
    return cell;
  }
}

function labelOf({ name, link }: Peer): string {
  return `node ${name === undefined ? link.node : quote(name)}`;
}
