// Every core of a host loads this, so it must not import the NATS client.

import type { Cell } from "../../../actors/cell.ts";
import { turnOf } from "../../../actors/turns.ts";
import { type ActorKey, addressOf, generationOf, SLOT_MASK } from "../../../records/address.ts";
import { ITEM, RESULT } from "../../../records/record.ts";
import { ActorRef } from "../../../send/actor_ref.ts";
import type { Ref } from "../../../send/ref.ts";
import { type Destination, explain, pack } from "../../../stored/pack.ts";
import { newId } from "../../../stored/shapes.ts";
import { resultChecks } from "../../../thread/virtual_actor.ts";
import type { Thread } from "../../../thread/thread.ts";
import { currentMark } from "../../../util/async_context.ts";
import { messageOf } from "../../../util/checks.ts";

export const RESULT_CHECK_MODULE: string = import.meta.url;

export interface ResultListener {
  /** A method has given a result that could not go to another node. `problem` is a sentence. */
  unsendable(method: string, problem: string): void;
}

export interface ResultCheckOptions {
  /** The parent of the entities whose results are checked. */
  readonly host: ActorKey;
  readonly listener: ActorKey;
  /** The most bytes that can go to another node. */
  readonly limit: number;
}

/** A check packs the result, which costs as much as the call. So a busy method is only sampled. */
const SHARE_OF_TIME = 1 / 50;
/** Milliseconds that the checks of one method may take in a burst, beyond that share. */
const BURST = 100;

const intercepted = new WeakSet<Thread>();

/**
 * A result goes straight to an asker of the same node, so one that could not cross nodes works
 * there, until its key moves. This reports such results, and lets them through.
 */
export function extend(thread: Thread, options: ResultCheckOptions): void {
  const host = thread.cells.find(options.host);
  if (host === undefined) return;
  if (!intercepted.has(thread)) interceptResults(thread);
  intercepted.add(thread);
  resultChecks.set(host, new ResultCheck(thread, options));
}

/** Wraps `replies.send`, so that a program without clustered entities pays for no hook. */
function interceptResults({ cells, replies, turns }: Thread): void {
  const send = replies.send.bind(replies);
  replies.send = (kind, asker, ticket, method, value) => {
    if ((kind === RESULT || kind === ITEM) && mayBeUnsendable(value)) {
      const cell = turns.running === 0
        ? turnOf(currentMark())?.cell as Cell | undefined
        : cells.slots[turns.running & SLOT_MASK];
      const host = cell?.extras?.activator && cells.find(cell.parent);
      if (host !== undefined) resultChecks.get(host)?.check(method.name, value);
    }
    return send(kind, asker, ticket, method, value);
  };
}

function mayBeUnsendable(value: unknown): boolean {
  return typeof value === "object" || typeof value === "string";
}

class ResultCheck {
  readonly #listener: Ref<ResultListener>;
  readonly #destination: Destination;
  readonly #reported = new Set<string>();
  /** A leaky bucket for each method: when the time that its checks have taken will be paid off. */
  readonly #paidOffAt = new Map<string, number>();

  constructor({ cells }: Thread, { listener, limit }: ResultCheckOptions) {
    const ref = new ActorRef(cells.root, addressOf(listener), generationOf(listener));
    const anywhere = { node: newId(), token: newId() };
    this.#listener = ref as Ref as Ref<ResultListener>;
    this.#destination = { limit, locate: () => anywhere };
  }

  check(method: string, result: unknown): void {
    if (typeof result === "string" && 3 * result.length < this.#destination.limit) return;
    if (!mayBeUnsendable(result) || this.#reported.has(method)) return;
    const begun = performance.now();
    const paidOffAt = Math.max(begun, this.#paidOffAt.get(method) ?? 0);
    // Text gets this far only when it is near the limit.
    if (typeof result !== "string" && (paidOffAt - begun) * SHARE_OF_TIME > BURST) return;
    try {
      pack(result, this.#destination);
      this.#paidOffAt.set(method, paidOffAt + (performance.now() - begun) / SHARE_OF_TIME);
    } catch (error) {
      const problem = explain(error, "send it there", [result], () => "result");
      this.#reported.add(method);
      this.#listener.tell.unsendable(method, messageOf(problem));
    }
  }
}
