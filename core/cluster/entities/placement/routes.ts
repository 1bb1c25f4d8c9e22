import type { Cell } from "../../../actors/cell.ts";
import { keyOn } from "../../../entities/envelope.ts";
import { fullTitleOf, partitionOf, PARTITIONS } from "../../../entities/keys.ts";
import { packedSizeOf } from "../../../stored/pack.ts";
import { type AsyncContext, captureContext, runIn } from "../../../util/async_context.ts";
import type { Mail } from "../../remote/cells.ts";
import type { Peer, Remoting } from "../../remote/remoting.ts";
import type { PartitionMapStore } from "./partition_map_store.ts";
import { endpointOf, type Member } from "./partition_map.ts";
import { BARRIER } from "./host_lease.ts";

/** What a waiting message counts for besides its arguments. */
const MAIL_BYTES = 128;
/** Milliseconds between tries while mail waits: the first gap, and the longest. */
const MIN_BACKOFF = 2;
const MAX_BACKOFF = 100;

/** This node's own part of the entities. */
export interface Local {
  serves(partition: number): boolean;
  deliver(partition: number, mail: Mail): void;
}

/** The channel to one host on another node. It is replaced when its link breaks. */
interface HostChannel {
  readonly peer: Peer;
  readonly endpoint: string;
  awaitsBarrier: boolean;
}

interface Waiting {
  readonly mail: Mail;
  readonly context: AsyncContext;
}

/** The mail of a partition that has nowhere to go for now. */
interface Backlog {
  /** Mail that a host has returned. It is older than the `unsent` mail. */
  readonly returned: Waiting[];
  readonly unsent: Waiting[];
  bytes: number;
}

/**
 * Sends each message to the host of its key, in order, while partitions move.
 *
 * A host sends back the mail that it does not serve, and so nothing runs twice. Before a partition's
 * mail goes to a new host, a barrier request is sent to the old host. Its reply arrives after every
 * returned message. Meanwhile, and while a host is silent, the mail waits here.
 */
export class Routes {
  /** The size of the mail that waits. */
  bytes = 0;
  /** For errors. It is known once this node has opened the entities. */
  className: string | undefined = undefined;
  readonly #localNode: Remoting;
  readonly #mapStore: PartitionMapStore;
  readonly #standIn: Cell;
  readonly #local: Local;
  readonly #channels = new Map<string, HostChannel>();
  /** For each partition, the channel on which mail may yet come back. */
  readonly #used = new Array<HostChannel | undefined>(PARTITIONS).fill(undefined);
  readonly #backlogs = new Map<number, Backlog>();
  #timer: ReturnType<typeof setTimeout> | undefined = undefined;
  #backoff = MIN_BACKOFF;
  #due = false;
  #refreshedAt = 0;
  #emptied: PromiseWithResolvers<void> | undefined = undefined;
  #closed = false;

  constructor(localNode: Remoting, mapStore: PartitionMapStore, standIn: Cell, local: Local) {
    this.#localNode = localNode;
    this.#mapStore = mapStore;
    this.#standIn = standIn;
    this.#local = local;
    mapStore.listeners.add(this.retry);
  }

  /** The largest backlog in bytes: here, or on the link to any host. */
  get congestion(): number {
    return Math.max(
      this.bytes,
      ...this.#channels.values().map(({ peer }) => peer.link.bufferedBytes),
    );
  }

  send(mail: Mail): void {
    const partition = partitionOf(keyOn(mail.args)!);
    if (!this.#backlogs.has(partition)) {
      const used = this.#usedFor(partition);
      if (used === undefined && this.#local.serves(partition)) {
        return this.#local.deliver(partition, mail);
      }
      const channel = this.#channelTo(this.#mapStore.owners[partition]);
      if (channel?.peer.link.responsive && (used ?? channel) === channel) {
        this.#used[partition] = channel;
        return channel.peer.sender.send(channel.endpoint, this.#standIn, mail);
      }
    }
    if (this.bytes < this.#localNode.bufferLimit) this.#hold(partition, mail, "unsent");
    else this.#localNode.cells.bounce(this.#standIn.key, mail, "mailbox-full");
  }

  /** Something has changed that may let mail go on. */
  readonly retry = (): void => {
    this.#backoff = MIN_BACKOFF;
    if (this.#due) return;
    this.#due = true;
    queueMicrotask(this.#advance);
  };

  /** Whether every partition has a host, and each host answers. */
  async reachAll(): Promise<boolean> {
    const { owners, revision } = this.#mapStore;
    const others = new Set(owners.filter((_, partition) => !this.#local.serves(partition)));
    const answers = [...others].map(async (host) => {
      const channel = this.#channelTo(host);
      // A barrier for no partition changes nothing.
      return Array.isArray(
        await channel?.peer.sender.consult(channel.endpoint, [BARRIER, revision, []]),
      );
    });
    return (await Promise.all(answers)).every(Boolean);
  }

  /** Resolves when hosts have taken all the mail so far, or there is no host to take it. */
  async settle(): Promise<void> {
    do {
      this.#used.forEach((channel, partition) => channel && this.#backlogOf(partition));
      this.retry();
      await (this.#emptied ??= Promise.withResolvers()).promise;
    } while (!this.#closed && this.#used.some((_, partition) => this.#usedFor(partition)));
  }

  /** The mail that still waits becomes dead letters. */
  close(): void {
    this.#closed = true;
    clearTimeout(this.#timer);
    for (const partition of this.#backlogs.keys()) this.#flush(partition, this.#bounce);
    this.#emptied?.resolve();
  }

  readonly #bounce = (mail: Mail): void => {
    this.#localNode.cells.bounce(this.#standIn.key, mail, "unreachable");
  };

  #usedFor(partition: number): HostChannel | undefined {
    const channel = this.#used[partition];
    return channel?.peer.link.broken ? this.#used[partition] = undefined : channel;
  }

  #channelTo(host: Member | undefined): HostChannel | undefined {
    if (host === undefined || host.node === this.#localNode.id) return undefined;
    let channel = this.#channels.get(host.id);
    if (channel === undefined || channel.peer.link.broken) {
      for (const [id, { peer }] of this.#channels) if (peer.link.broken) this.#channels.delete(id);
      channel = {
        peer: this.#localNode.peerAt(host.node),
        endpoint: endpointOf(host),
        awaitsBarrier: false,
      };
      channel.peer.sender.addEndpoint(channel.endpoint, {
        takeBack: this.#takeBack,
        describe: this.#describe,
      });
      this.#channels.set(host.id, channel);
    }
    return channel;
  }

  readonly #describe = ({ args }: Mail): string =>
    fullTitleOf(this.className, keyOn(args)!, this.#mapStore.name);

  readonly #takeBack = (mail: Mail): void => {
    const key = keyOn(mail.args);
    if (this.#closed || key === undefined) return this.#bounce(mail);
    this.#hold(partitionOf(key), mail, "returned");
  };

  #hold(partition: number, mail: Mail, list: "returned" | "unsent"): void {
    const backlog = this.#backlogOf(partition);
    const bytes = MAIL_BYTES + packedSizeOf(mail.method.name, mail.args);
    backlog[list].push({ mail, context: captureContext() });
    backlog.bytes += bytes;
    this.bytes += bytes;
  }

  #backlogOf(partition: number): Backlog {
    let backlog = this.#backlogs.get(partition);
    if (backlog === undefined) {
      this.#backlogs.set(partition, backlog = { returned: [], unsent: [], bytes: 0 });
      this.retry();
    }
    return backlog;
  }

  readonly #advance = (): void => {
    const barriers = new Map<HostChannel, Map<number, Backlog>>();
    this.#due = false;
    clearTimeout(this.#timer);
    if (this.#closed) return;
    for (const [partition, backlog] of this.#backlogs) {
      const used = this.#usedFor(partition);
      const empty = backlog.returned.length + backlog.unsent.length === 0;
      if (used === undefined && (empty || this.#local.serves(partition))) {
        this.#flush(partition, (mail) => this.#local.deliver(partition, mail));
        continue;
      }
      const channel = used ?? this.#channelTo(this.#mapStore.owners[partition]);
      if (channel === undefined || channel.awaitsBarrier) continue;
      barriers.set(channel, (barriers.get(channel) ?? new Map()).set(partition, backlog));
    }
    for (const [channel, backlogs] of barriers) void this.#sendBarrier(channel, backlogs);
    if (this.#emptied !== undefined && this.#mapStore.map.hosts.length === 0) return this.close();
    if (this.#backlogs.size > 0) return this.#tryLater();
    this.#emptied?.resolve();
    this.#emptied = undefined;
  };

  #tryLater(): void {
    const now = performance.now();
    if (now - this.#refreshedAt > MAX_BACKOFF && this.#backoff > MIN_BACKOFF) {
      this.#refreshedAt = now;
      this.#mapStore.refresh();
    }
    this.#timer = setTimeout(this.#advance, this.#backoff);
    this.#backoff = Math.min(2 * this.#backoff, MAX_BACKOFF);
  }

  async #sendBarrier(channel: HostChannel, backlogs: Map<number, Backlog>): Promise<void> {
    const { endpoint, peer: { link, sender } } = channel;
    channel.awaitsBarrier = true;
    const question = [BARRIER, this.#mapStore.revision, [...backlogs.keys()]];
    const answer = await sender.consult(endpoint, question).catch(() => null);
    const served = new Set(Array.isArray(answer) && !link.broken ? answer : []);
    channel.awaitsBarrier = false;
    for (const [partition, backlog] of backlogs) {
      if (this.#backlogs.get(partition) !== backlog || this.#closed) continue;
      const used = this.#usedFor(partition);
      if (used !== undefined && used !== channel) continue;
      this.#used[partition] = undefined;
      if (served.has(partition)) {
        this.#flush(partition, (mail) => {
          this.#used[partition] = channel;
          sender.sendAnyway(endpoint, this.#standIn, mail);
        });
      }
      if (used !== undefined || served.has(partition)) this.retry();
    }
  }

  #flush(partition: number, send: (mail: Mail) => void): void {
    const { abandoned } = this.#localNode.cells.thread;
    const { returned, unsent, bytes } = this.#backlogs.get(partition)!;
    this.#backlogs.delete(partition);
    this.bytes -= bytes;
    for (const { mail, context } of returned.concat(unsent)) {
      // Bouncing an ask that was aborted only counts it as withdrawn.
      runIn(context, () => abandoned.isWithdrawn(mail.asker) ? this.#bounce(mail) : send(mail));
    }
  }
}
