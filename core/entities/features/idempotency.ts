import process from "node:process";
import { encode } from "../../stored/message_pack.ts";
import { packArguments } from "../../stored/pack.ts";
import { failure, type Session } from "../commit/session.ts";
import { follow } from "../commit/outcome.ts";
import { decodeState, encodeValue } from "../commit/state.ts";
import { keyReused, type Receipt } from "../stores/changes.ts";
import type { Tables } from "../stores/store.ts";
import { MAX_VALUE_BYTES } from "./limits.ts";

/** An ask that is withdrawn leaves what was read for it, so reading ahead has a limit. */
const MAX_READ_AHEAD = 4096;
/** 132 bits, in base64. */
const DIGEST_LENGTH = 22;
/** A caller that tries again may have other Refs, so all count as the same. */
const ANY_SIZE = { limit: Infinity, locate: () => "stopped" as const };

/** Tells a call from any other. `packed` is its arguments. */
export function digestOf(verb: "ask" | "enqueue", method: string, packed: unknown): string {
  // Not imported, since that takes as long as starting a core.
  const { hash } = process.getBuiltinModule("node:crypto");
  return hash("sha256", encode([verb, method, packed]), "base64").slice(0, DIGEST_LENGTH);
}

/** What is known of one idempotency key, from the arrival of an ask until the store has it all. */
interface Claim {
  /** Set until the store has said whether it has a receipt. */
  reading: Promise<void> | undefined;
  receipt: Receipt | undefined;
  /** Set while the first ask's handler goes on. */
  running: Promise<unknown> | undefined;
}

/** An ask that has an idempotency key. */
export interface KeyedAsk {
  readonly id: string;
  readonly method: string;
  readonly args: unknown[];
  /** Runs the handler, and then `record` with its result, as part of its last commit. */
  run(record: (result: unknown) => unknown): unknown;
}

interface IdempotencyOwner {
  readonly idempotencyTtl: number;
  now(): number;
  /** Lets the running handler wait for `work` without the mailbox. */
  later(work: Promise<unknown>): Promise<unknown>;
  receiptStored(): void;
}

/** Runs each of one instance's asks once for its idempotency key. */
export class Idempotency {
  readonly #session: Session;
  readonly #tables: Tables;
  readonly #owner: IdempotencyOwner;
  readonly #claims = new Map<string, Claim>();

  constructor(session: Session, owner: IdempotencyOwner) {
    this.#session = session;
    this.#tables = session.store.tables!;
    this.#owner = owner;
  }

  /** An ask is on its way. Reading now spares the mailbox a wait for the store at each. */
  expect(id: string): void {
    if (this.#claims.size < MAX_READ_AHEAD) this.#claim(id);
  }

  /** Gives what a handler would. */
  answer(ask: KeyedAsk): unknown {
    const { id, method, args } = ask;
    const owner = this.#owner;
    const claim = this.#claim(id);
    if (claim.reading !== undefined) return claim.reading.then(() => this.answer(ask));
    const digest = digestOf("ask", method, packArguments(method, args, ANY_SIZE).tree);
    const since = owner.now() - owner.idempotencyTtl;
    const repeat = (): unknown => {
      if (claim.receipt!.digest === digest) return decodeState(claim.receipt!.result!);
      throw failure(`ask ${JSON.stringify(method)} of ${this.#session.title}`, keyReused());
    };
    // The first may need the mailbox to get on.
    if (claim.running !== undefined) return owner.later(claim.running.then(repeat));
    if (claim.receipt === undefined || claim.receipt.time < since) {
      return this.#runFirst(ask, claim, digest, since);
    }
    this.#releaseOnceStored(id, claim);
    return repeat();
  }

  #claim(id: string): Claim {
    let claim = this.#claims.get(id);
    if (claim !== undefined) return claim;
    const reading = this.#tables.receipt(this.#session.key, id).then((receipt) => {
      claim!.reading = undefined;
      claim!.receipt = receipt;
    }, (cause) => {
      this.#release(id, claim!);
      throw failure(`ask ${this.#session.title}`, cause);
    });
    reading.catch(() => {});
    this.#claims.set(id, claim = { reading, receipt: undefined, running: undefined });
    return claim;
  }

  #runFirst({ id, method, run }: KeyedAsk, claim: Claim, digest: string, since: number): unknown {
    let receipt: Receipt;
    const record = (result: unknown): unknown => {
      const action = `keep the result of ${JSON.stringify(method)} for its idempotency key`;
      const bytes = encodeValue(action, "result", result, MAX_VALUE_BYTES);
      receipt = { id, digest, time: this.#owner.now(), result: bytes };
      this.#session.record({ kind: "receipt", receipt, since });
      return result;
    };
    const outcome = follow(() => run(record), (result) => {
      claim.running = undefined;
      claim.receipt = receipt;
      this.#owner.receiptStored();
      this.#releaseOnceStored(id, claim);
      return result;
    }, (error) => {
      this.#release(id, claim);
      throw error;
    });
    if (outcome instanceof Promise) claim.running = outcome;
    return outcome;
  }

  #releaseOnceStored(id: string, claim: Claim): void {
    const release = (): void => this.#release(id, claim);
    const { durable } = this.#session;
    if (durable === undefined) release();
    else durable.then(release, release);
  }

  #release(id: string, claim: Claim): void {
    if (this.#claims.get(id) === claim) this.#claims.delete(id);
  }
}
