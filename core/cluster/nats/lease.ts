import { TICKS } from "../remote/link.ts";
import { encodeEntry, type Entry } from "../wire/stored.ts";
import { type Directory, isConflict } from "./directory.ts";

const MAX_CONFLICTS = 8;

/** What a lease is for, and who hears of its troubles. */
export interface Tenant {
  /** The entry as it should be now. */
  entry(): Entry;
  /** It was not renewed in time, so another node may take it. It is still tried for. */
  lapsed?(): void;
  /** Another node has taken it. */
  lost?(): void;
}

/** Keeps one entry of the directory alive. Every write says which revision it replaces. */
export class Lease {
  readonly #directory: Directory;
  readonly #key: string;
  readonly #tenant: Tenant;
  #revision = 0;
  #written: Entry | undefined = undefined;
  /** When the latest write that succeeded was begun; the server's count starts later. */
  #renewedAt = 0;
  #renewing: Promise<void> | undefined = undefined;
  #held = false;
  #lapsed = false;

  constructor(directory: Directory, key: string, tenant: Tenant) {
    this.#directory = directory;
    this.#key = key;
    this.#tenant = tenant;
  }

  /** Gives false if another node has the entry. */
  async acquire(): Promise<boolean> {
    return this.#held = await this.#write(undefined);
  }

  check(now: number): void {
    if (!this.#held) return;
    const { failureTimeout } = this.#directory;
    const tick = failureTimeout / TICKS;
    const age = now - this.#renewedAt;
    // Checks are a tick apart, and the tenant must hear before the entry can expire.
    if (age >= failureTimeout - tick && !this.#lapsed) {
      this.#lapsed = true;
      this.#tenant.lapsed?.();
    }
    if (age > tick * 1.5) this.#renew();
  }

  /** The server may have lost its storage, and given the old revision to another's entry. */
  reconnected(): void {
    this.#revision = 0;
    if (this.#held) this.#renew();
  }

  /** Stops renewing, and leaves the entry to expire. */
  async abandon(): Promise<void> {
    this.#held = false;
    await this.#renewing;
  }

  /** Deletes the entry if it is still this one's. If NATS is out of reach, it expires instead. */
  async release(): Promise<void> {
    const { connection, kv } = this.#directory;
    await this.abandon();
    if (!connection.online) return;
    try {
      const stored = await kv.get(this.#key);
      if (!this.#owns(this.#directory.read(stored))) return;
      await kv.delete(this.#key, { previousSeq: stored!.revision });
    } catch (error) {
      if (!isConflict(error)) connection.warn("free a name", error);
    }
  }

  #renew(): void {
    const { connection, failureTimeout } = this.#directory;
    if (!connection.online) return;
    this.#renewing ??= this.#write(failureTimeout / 4).then((kept) => {
      if (kept || !this.#held) return;
      this.#held = false;
      this.#tenant.lost?.();
    }, (error) => {
      connection.warn("renew a name", error);
      if (connection.online) void this.#directory.restore();
    }).finally(() => this.#renewing = undefined);
  }

  async #write(timeout: number | undefined): Promise<boolean> {
    const { kv } = this.#directory;
    const begun = performance.now();
    const entry = this.#written = this.#tenant.entry();
    for (let conflicts = 0;; conflicts++) {
      try {
        const options = { previousSeq: this.#revision, timeout };
        this.#revision = await kv.put(this.#key, encodeEntry(entry), options);
        break;
      } catch (error) {
        if (!isConflict(error) || conflicts === MAX_CONFLICTS) throw error;
      }
      const stored = await kv.get(this.#key);
      const taken = stored?.operation === "PUT";
      if (taken && !this.#owns(this.#directory.read(stored))) return false;
      this.#revision = stored?.revision ?? 0;
      // Another member of the group has renewed it this very moment.
      if (taken && entry.kind === "group" && conflicts > 0) break;
    }
    this.#renewedAt = begun;
    this.#lapsed = false;
    return true;
  }

  #owns(found: Entry | undefined): boolean {
    const own = this.#written;
    if (found === undefined || own === undefined) return false;
    if (found.kind === "group" || own.kind === "group") return found.kind === own.kind;
    return found.node === own.node;
  }
}
