import type { Cell } from "../../../actors/cell.ts";
import { keyOn } from "../../../entities/envelope.ts";
import { partitionOf, PARTITIONS } from "../../../entities/keys.ts";
import { packedSizeOf } from "../../../stored/pack.ts";
import { type AsyncContext, captureContext, runIn } from "../../../util/async_context.ts";
import type { Mail } from "../../remote/cells.ts";
import type { Peer, Switchboard } from "../../remote/switchboard.ts";
import type { PartitionMapStore } from "./partition_map_store.ts";
import { doorOf, type Member } from "./partition_map.ts";
import { OPEN } from "./host_lease.ts";

/** What a waiting message counts for besides its arguments. */
const MAIL_BYTES = 128;
/** Milliseconds between tries while mail waits: the first gap, and the longest. */
const FIRST_GAP = 2;
const LONGEST_GAP = 100;

/** This node's own part of the entities. */
export interface Local {
  serves(partition: number): boolean;
  deliver(partition: number, mail: Mail): void;
}

/** The way to one host on another node. It ends with its link. */
interface Line {
  readonly peer: Peer;
  readonly door: string;
  asking: boolean;
}

interface Waiting {
  readonly mail: Mail;
  readonly context: AsyncContext;
}

/** The mail of a partition that has nowhere to go for now. */
interface Backlog {
  /** What came back, and so is older than all that is `unsent`. */
  readonly returned: Waiting[];
  readonly unsent: Waiting[];
  bytes: number;
}

/**
 * Sends each message to the host of its key, in order, while partitions move.
 *
 * A host sends back the mail that it does not serve, and so nothing runs twice. Before a partition's
 * mail takes a new way, a question goes down the old one, and its answer comes behind the last that
 * is sent back. Meanwhile, and while a host is silent, the mail waits here.
 */
export class Routes {
  /** Of the mail that waits. */
  bytes = 0;
  readonly #site: Switchboard;
  readonly #mapStore: PartitionMapStore;
  readonly #standIn: Cell;
  readonly #local: Local;
  readonly #lines = new Map<string, Line>();
  /** For each partition, the line on which mail may yet come back. */
  readonly #used = new Array<Line | undefined>(PARTITIONS).fill(undefined);
  readonly #backlogs = new Map<number, Backlog>();
  #timer: ReturnType<typeof setTimeout> | undefined = undefined;
  #gap = FIRST_GAP;
  #due = false;
  #refreshedAt = 0;
  #emptied: PromiseWithResolvers<void> | undefined = undefined;
  #closed = false;

  constructor(site: Switchboard, mapStore: PartitionMapStore, standIn: Cell, local: Local) {
    this.#site = site;
    this.#mapStore = mapStore;
    this.#standIn = standIn;
    this.#local = local;
    mapStore.listeners.add(this.retry);
  }

  /** The most that waits here or on the link to any host. */
  get congestion(): number {
    return Math.max(this.bytes, ...this.#lines.values().map(({ peer }) => peer.link.bufferedBytes));
  }

  send(mail: Mail): void {
    const partition = partitionOf(keyOn(mail.args)!);
    if (!this.#backlogs.has(partition)) {
      const used = this.#usedFor(partition);
      if (used === undefined && this.#local.serves(partition)) {
        return this.#local.deliver(partition, mail);
      }
      const line = this.#lineTo(this.#mapStore.owners[partition]);
      if (line?.peer.link.responsive && (used ?? line) === line) {
        this.#used[partition] = line;
        return line.peer.sender.send(line.door, this.#standIn, mail);
      }
    }
    if (this.bytes < this.#site.bufferLimit) this.#hold(partition, mail, "unsent");
    else this.#site.cells.bounce(this.#standIn.key, mail, "mailbox-full");
  }

  /** Something has changed that may let mail go on. */
  readonly retry = (): void => {
    this.#gap = FIRST_GAP;
    if (this.#due) return;
    this.#due = true;
    queueMicrotask(this.#advance);
  };

  /** Resolves when hosts have taken all the mail so far, or there is no host to take it. */
  async settle(): Promise<void> {
    do {
      this.#used.forEach((line, partition) => line && this.#backlogOf(partition));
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
    this.#site.cells.bounce(this.#standIn.key, mail, "unreachable");
  };

  #usedFor(partition: number): Line | undefined {
    const line = this.#used[partition];
    return line?.peer.link.broken ? this.#used[partition] = undefined : line;
  }

  #lineTo(host: Member | undefined): Line | undefined {
    if (host === undefined || host.node === this.#site.id) return undefined;
    let line = this.#lines.get(host.id);
    if (line === undefined || line.peer.link.broken) {
      for (const [id, { peer }] of this.#lines) if (peer.link.broken) this.#lines.delete(id);
      line = { peer: this.#site.peerAt(host.node), door: doorOf(host), asking: false };
      line.peer.sender.approach(line.door, this.#takeBack);
      this.#lines.set(host.id, line);
    }
    return line;
  }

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
    const questions = new Map<Line, Map<number, Backlog>>();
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
      const line = used ?? this.#lineTo(this.#mapStore.owners[partition]);
      if (line === undefined || line.asking) continue;
      questions.set(line, (questions.get(line) ?? new Map()).set(partition, backlog));
    }
    for (const [line, backlogs] of questions) void this.#ask(line, backlogs);
    if (this.#emptied !== undefined && this.#mapStore.map.hosts.length === 0) return this.close();
    if (this.#backlogs.size > 0) return this.#tryLater();
    this.#emptied?.resolve();
    this.#emptied = undefined;
  };

  #tryLater(): void {
    const now = performance.now();
    if (now - this.#refreshedAt > LONGEST_GAP && this.#gap > FIRST_GAP) {
      this.#refreshedAt = now;
      this.#mapStore.refresh();
    }
    this.#timer = setTimeout(this.#advance, this.#gap);
    this.#gap = Math.min(2 * this.#gap, LONGEST_GAP);
  }

  async #ask(line: Line, backlogs: Map<number, Backlog>): Promise<void> {
    const { door, peer: { link, sender } } = line;
    line.asking = true;
    const question = [OPEN, this.#mapStore.revision, [...backlogs.keys()]];
    const answer = await sender.consult(door, question).catch(() => null);
    const served = new Set(Array.isArray(answer) && !link.broken ? answer : []);
    line.asking = false;
    for (const [partition, backlog] of backlogs) {
      if (this.#backlogs.get(partition) !== backlog || this.#closed) continue;
      const used = this.#usedFor(partition);
      if (used !== undefined && used !== line) continue;
      this.#used[partition] = undefined;
      if (served.has(partition)) {
        this.#flush(partition, (mail) => {
          this.#used[partition] = line;
          sender.sendAnyway(door, this.#standIn, mail);
        });
      }
      if (used !== undefined || served.has(partition)) this.retry();
    }
  }

  #flush(partition: number, send: (mail: Mail) => void): void {
    const { abandoned } = this.#site.cells.thread;
    const { returned, unsent, bytes } = this.#backlogs.get(partition)!;
    this.#backlogs.delete(partition);
    this.bytes -= bytes;
    for (const { mail, context } of returned.concat(unsent)) {
      // Bouncing an ask that was aborted only counts it as withdrawn.
      runIn(context, () => abandoned.isWithdrawn(mail.asker) ? this.#bounce(mail) : send(mail));
    }
  }
}
