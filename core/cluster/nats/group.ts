import type { Cell } from "../../actors/cell.ts";
import { AskError } from "../../send/ask_error.ts";
import type { Mail, Remote } from "../remote/cells.ts";
import type { Peer, Remoting } from "../remote/remoting.ts";
import type { DirectoryEntry } from "../wire/stored.ts";
import type { Directory } from "./directory.ts";

/** Members renew their entries every two ticks, at the most. */
const SILENT_TICKS = 4;

interface GroupMember {
  readonly key: string;
  readonly token: string;
  readonly peer: Peer;
  readonly standIn: Cell;
  /** When its entry was last seen. */
  seenAt: number;
  /** Since when its entry has been missing from every listing. */
  missingSince?: number;
}

/**
 * The one stand-in for all the actors that share a name. The sender picks the member. With a NATS
 * queue group it would not know which node has an ask, and so could not fail the ask when that node
 * dies.
 */
export class Group implements Remote {
  readonly cell: Cell;
  readonly #remoting: Remoting;
  readonly #directory: Directory;
  readonly #pattern: string;
  readonly #members = new Map<string, GroupMember>();
  /** The members, in round-robin order. */
  #roundRobin: GroupMember[] = [];
  #turn = 0;
  #heardAt = 0;
  #listedAt = 0;
  #listing = false;
  #watch: Promise<{ stop(): void } | undefined> | undefined = undefined;

  /** `pattern` matches the keys of the members' entries. */
  constructor(remoting: Remoting, directory: Directory, pattern: string) {
    this.#remoting = remoting;
    this.#directory = directory;
    this.#pattern = pattern;
    this.cell = remoting.cells.startStandIn(this);
    this.follow();
  }

  /** Takes note of a member's entry, or of its removal. */
  update(key: string, entry: DirectoryEntry | undefined): void {
    if (this.cell.ending) return;
    const known = this.#members.get(key);
    const seenAt = performance.now();
    if (entry?.kind !== "actor") this.#members.delete(key);
    else if (known?.token === entry.token && !known.standIn.ending) {
      return void Object.assign(known, { seenAt, missingSince: undefined });
    } else {
      const peer = this.#remoting.peerAt(entry.node);
      const { token } = entry;
      this.#members.set(key, { key, token, peer, standIn: peer.sender.standIn(token), seenAt });
    }
    this.#roundRobin = [...this.#members.values()];
  }

  /**
   * Forgets the members whose actors or nodes are gone, and closes if none is left. A silent watch
   * proves nothing about the members: it runs on one server, which may itself have failed.
   */
  check(now: number): void {
    const overdue = now - SILENT_TICKS * this.#directory.connection.tick;
    for (const { key, standIn } of this.#roundRobin) {
      if (standIn.ending) this.update(key, undefined);
    }
    if (this.#roundRobin.length === 0) return this.close();
    if (this.#watch === undefined || this.#heardAt < overdue) this.follow();
    if (this.#listedAt < overdue && this.#roundRobin.some(({ seenAt }) => seenAt < overdue)) {
      void this.#list();
    }
  }

  /** Starts to watch the members' entries, afresh if it already does. */
  follow(): void {
    const directory = this.#directory;
    this.#unfollow();
    if (!directory.connection.online) return;
    this.#heardAt = performance.now();
    const watch = this.#watch = directory.kv.watch({ key: this.#pattern }).catch((error) =>
      void directory.connection.warn("watch a group", error)
    );
    void (async () => {
      try {
        for await (const stored of await watch ?? []) {
          if (this.#watch !== watch) break;
          this.#heardAt = performance.now();
          this.update(stored.key, directory.read(stored));
        }
      } catch (error) {
        directory.connection.warn("watch a group", error);
      }
      if (this.#watch === watch) this.#watch = undefined;
    })();
  }

  send(mail: Mail): void {
    const member = this.#next();
    if (member !== undefined) member.peer.sender.send(member.token, member.standIn, mail);
    else this.#remoting.cells.bounce(this.cell.key, mail, "unreachable");
  }

  /** Any member may get the next message, so all must have room. */
  async window(): Promise<number> {
    const live = this.#roundRobin.filter(({ standIn }) => !standIn.ending);
    const answers = await Promise.allSettled(
      live.map(({ peer, token, standIn }) => peer.sender.window(token, standIn)),
    );
    const windows = answers.flatMap((each) => each.status === "fulfilled" ? [each.value] : []);
    if (windows.length > 0) return Math.min(...windows);
    throw new AskError(
      "unreachable",
      `Cannot get room in group ${this.cell.id}: it has no members`,
    );
  }

  close(): void {
    this.#unfollow();
    this.#remoting.cells.stop(this.cell, { kind: "unreachable" });
  }

  /** Asks for what the watch may have missed. */
  async #list(): Promise<void> {
    const { connection } = this.#directory;
    if (this.#listing || !connection.online) return;
    this.#listing = true;
    const now = this.#listedAt = performance.now();
    try {
      const entries = await this.#directory.list(this.#pattern);
      for (const [key, entry] of entries) {
        // The watch may have reported this member since the listing began.
        if ((this.#members.get(key)?.seenAt ?? 0) < now) this.update(key, entry);
      }
      for (const member of this.#roundRobin.filter(({ seenAt }) => seenAt < now)) {
        // After an outage a live member needs a moment to write its entry again.
        member.missingSince ??= now;
        if (now - member.missingSince > connection.failureTimeout) {
          this.update(member.key, undefined);
        }
      }
    } catch (error) {
      for (const member of this.#roundRobin) member.missingSince = undefined;
      connection.warn("list a group", error);
    } finally {
      this.#listing = false;
    }
  }

  #unfollow(): void {
    void this.#watch?.then((watch) => watch?.stop());
    this.#watch = undefined;
  }

  /** Passes over members whose nodes have missed their heartbeats, unless all have. */
  #next(): GroupMember | undefined {
    const members = this.#roundRobin;
    let fallback: number | undefined;
    for (let step = 1; step <= members.length; step++) {
      const turn = (this.#turn + step) % members.length;
      if (members[turn].standIn.ending) continue;
      if (members[turn].peer.link.responsive) return members[this.#turn = turn];
      fallback ??= turn;
    }
    return fallback === undefined ? undefined : members[this.#turn = fallback];
  }
}
