import { type DirectoryEntry, encodeEntry } from "../wire/stored.ts";
import type { Directory } from "./directory.ts";
import { Code, hasCode, isConflict, isTransient, revisionIn } from "./errors.ts";

const MAX_CONFLICTS = 8;
/** Within so many ticks, a node on a frozen server has reconnected to another. */
const RECONNECT_TICKS = 6;

/** The owner of a lease: what it stores, and its callbacks. */
interface LeaseHolder {
  /** The entry as it should be now. */
  entry(): DirectoryEntry;
  /** The entry has been written, and is certain to last for this many milliseconds more. */
  renewed?(remaining: number): void;
  /**
   * The lease was not renewed in time, so another node may take it. Renewals are still attempted.
   */
  lapsed?(): void;
  /** Another node has taken the key. Only a holder whose key others may claim defines this. */
  lost?(): void;
}

/** Keeps one entry of the directory alive. Every write says which revision it replaces. */
export class Lease {
  readonly #directory: Directory;
  readonly #key: string;
  readonly #holder: LeaseHolder;
  /** The entry's latest known revision. */
  #revision = 0;
  /** Whether this lease wrote `#revision`. If so, it can write again without reading first. */
  #ownsRevision = false;
  #written: DirectoryEntry | undefined = undefined;
  /** When the latest write that succeeded was begun; the server's count starts later. */
  #renewedAt = 0;
  #renewing: Promise<void> | undefined = undefined;
  #held = false;
  /** When the entry's present lifetime began, at the earliest. It is `undefined` after `lapsed`. */
  #validFrom: number | undefined = undefined;
  #answering: Disposable | undefined = undefined;
  /** Since when another holder has been subscribed to probes, without answering them. */
  #silentSince: number | undefined = undefined;

  constructor(directory: Directory, key: string, holder: LeaseHolder) {
    this.#directory = directory;
    this.#key = key;
    this.#holder = holder;
  }

  /** Gives false if another node has the entry. `action` follows "Cannot". */
  async acquire(action: string, retryFor?: number): Promise<boolean> {
    return this.#held = await this.#directory.stream.attempt(action, () => this.#write(), {
      retryFor,
    });
  }

  check(now: number): void {
    if (!this.#held) return;
    const { checkInterval, failureTimeout, tick } = this.#directory.connection;
    // Looks half an interval ahead, so that a timer which fires a little early still acts.
    const soon = now + checkInterval / 2;
    // The holder must hear before the entry can expire.
    if (soon - (this.#validFrom ?? Infinity) >= failureTimeout - tick) {
      this.#validFrom = undefined;
      this.#holder.lapsed?.();
    }
    // Renews every two ticks, or sooner if ticks are long: the time left must cover an election.
    if (soon - this.#renewedAt >= Math.min(2 * tick, Math.max(tick, 1000))) this.#renew();
  }

  /** Renews after reading the entry, since a recreated bucket may have reused its revision. */
  refresh(): void {
    this.#ownsRevision = false;
    if (this.#held) this.#renew();
  }

  /** Stops renewing, and leaves the entry to expire. */
  async abandon(): Promise<void> {
    this.#held = false;
    await this.#renewing;
    this.#stopAnswering();
  }

  /** Deletes the entry if this lease still holds it. Without NATS, the entry expires instead. */
  async release(): Promise<void> {
    const directory = this.#directory;
    const { connection } = directory;
    await this.abandon();
    const retries = (error: unknown): boolean => connection.online && isTransient(error);
    const remove = async (): Promise<void> => {
      const stored = await directory.stored(this.#key);
      if (!isSameHolder(directory.read(stored), this.#written)) return;
      await directory.kv.delete(this.#key, { previousSeq: stored!.revision });
    };
    if (this.#written === undefined) return;
    await directory.stream.attempt("free a name", remove, { retries }).catch((error) => {
      if (!isConflict(error)) connection.warn("free a name", error);
    });
  }

  /** Whether the entry is certain to be there still, by this node's clock. */
  get unexpired(): boolean {
    return this.#held && this.#remaining > 0;
  }

  get #remaining(): number {
    const { failureTimeout, tick } = this.#directory.connection;
    return this.#renewedAt + failureTimeout - tick - performance.now();
  }

  #renew(): void {
    const { connection, stream } = this.#directory;
    if (!connection.online || this.#renewing !== undefined) return;
    const retries = (error: unknown): boolean => this.#held && isTransient(error);
    const write = async (): Promise<boolean> => this.#held && await this.#write();
    this.#renewing = stream.attempt("renew a name", write, { retries, retryFor: connection.tick })
      .then((kept) => {
        if (kept || !this.#held) return;
        this.#held = false;
        this.#holder.lost?.();
      }, (error) => connection.warn("renew a name", error))
      .finally(() => this.#renewing = undefined);
  }

  async #write(): Promise<boolean> {
    const directory = this.#directory;
    const begun = performance.now();
    const entry = this.#holder.entry();
    // After a lapse, a write may be stored though no answer comes, and that entry expires too.
    this.#validFrom ??= begun;
    const shared = entry.kind === "group";
    for (let conflicts = 0;; conflicts++) {
      if (!this.#ownsRevision) {
        const found = await this.#inspect(entry);
        if (found === "taken" || await this.#hasRival(entry)) return false;
        // Another member of the group has renewed it this very moment.
        if (found === "own" && shared && conflicts > 0) break;
      }
      try {
        this.#written = entry;
        this.#revision = await directory.put(this.#key, encodeEntry(entry), this.#revision);
        this.#ownsRevision = !shared;
        break;
      } catch (error) {
        if (!isConflict(error) || conflicts === MAX_CONFLICTS) throw error;
        // No other node writes a held entry, so the bucket may have been recreated.
        if (this.#ownsRevision) directory.stream.reopen();
        this.#ownsRevision = false;
        this.#revision = revisionIn(error) ?? this.#revision;
      }
    }
    this.#renewedAt = this.#validFrom = begun;
    this.#holder.renewed?.(this.#remaining);
    this.#silentSince = undefined;
    if (this.#holder.lost && directory.stream.plan.num_replicas > 1) {
      const held = (): DirectoryEntry | undefined => this.unexpired ? this.#written : undefined;
      this.#answering ??= directory.probe.answer(this.#key, held);
    }
    return true;
  }

  /** Whether another node says that it holds the key, whatever the bucket says. */
  async #hasRival(entry: DirectoryEntry): Promise<boolean> {
    const { connection, probe, stream } = this.#directory;
    if (!this.#holder.lost || !stream.mayLoseMessages || this.unexpired) return false;
    this.#stopAnswering();
    const answer = await probe.ask(this.#key);
    if (answer !== "silence") return answer !== undefined && !isSameHolder(answer, entry);
    // A silent holder is dead, unless its server has failed and it is about to reconnect.
    const silentFor = performance.now() - (this.#silentSince ??= performance.now());
    if (silentFor > RECONNECT_TICKS * connection.tick || await stream.allReplicasLive(silentFor)) {
      return false;
    }
    throw new Error("the name's last holder may be moving to another server");
  }

  #stopAnswering(): void {
    this.#answering?.[Symbol.dispose]();
    this.#answering = undefined;
  }

  /** Finds the revision to replace. A claim is never sent before the entry is seen to be gone. */
  async #inspect(entry: DirectoryEntry): Promise<"free" | "taken" | "own" | "presumably own"> {
    const directory = this.#directory;
    let stored;
    try {
      stored = await directory.stored(this.#key);
    } catch (error) {
      // A read needs JetStream's meta leader, whose election can be slow. A write needs only the
      // bucket's leader. No bucket can be recreated without a meta leader, so an unexpired entry is
      // still this lease's.
      if (this.unexpired && hasCode(error, Code.ClusterUnavailable)) return "presumably own";
      throw error;
    }
    if (stored?.operation !== "PUT") {
      this.#revision = stored === null ? 0 : await directory.vacate(stored);
      return "free";
    }
    if (!isSameHolder(directory.read(stored), entry)) return "taken";
    this.#revision = stored.revision;
    return "own";
  }
}

function isSameHolder(found: DirectoryEntry | undefined, own: DirectoryEntry | undefined): boolean {
  if (found === undefined || own === undefined) return false;
  if (found.kind === "group" || own.kind === "group") return found.kind === own.kind;
  return found.node === own.node;
}
