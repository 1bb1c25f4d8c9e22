// A node that has only been sent a handle has no connection to the store. A host reads for it.

import type { Read, Results } from "../../../entities/stores/port/protocol.ts";
import { asList, asText, malformed } from "../../../stored/shapes.ts";
import { keys } from "../../nats/directory.ts";
import { ENDPOINT_MARK } from "../../wire/format.ts";
import type { StoredMap } from "../placement/shared_store.ts";
import { StoreView } from "./store_view.ts";

/** What a handle can ask of a store. */
const RELAYED: unknown[] = ["load", "keys", "find", "count"] satisfies Read[0][];

/** No host's id has an "=". */
const endpointOf = ({ escapedName }: StoreView): string => `${ENDPOINT_MARK}store=${escapedName}`;

/** A question is JSON: "map" or a read, in a list. Its answer is in a list too. */
export function serveRelay(store: StoreView): Disposable {
  const { endpoints } = store.parts.localNode;
  endpoints.set(endpointOf(store), {
    objection: () => undefined,
    admit: () => undefined,
    async consult(_, question) {
      const request = asList(JSON.parse(asText(question))).map((part) => part ?? undefined);
      if (request[0] === "map") return [await store.readMap()];
      return RELAYED.includes(request[0])
        ? [await store.read(request as Read)]
        : malformed("a read");
    },
  });
  return { [Symbol.dispose]: () => void endpoints.delete(endpointOf(store)) };
}

export class RelayedPostgres extends StoreView {
  /** The node that has answered last. */
  #node: string | undefined = undefined;
  #stored: StoredMap | undefined = undefined;

  async read<R extends Read>(request: R): Promise<Results[R[0]]> {
    const answer = await this.#ask(request);
    if (answer !== undefined) return answer[0] as Results[R[0]];
    throw new Error("no host of these entities answers, and this node has not opened their store");
  }

  async readMap(): Promise<StoredMap | undefined> {
    const answer = await this.#ask(["map"]);
    return this.#stored = answer?.[0] as StoredMap | undefined ?? this.#stored;
  }

  /** Whether another node can read the store now. */
  reachesStore(): Promise<boolean> {
    return this.#ask(["map"]).then((answer) => answer !== undefined, () => false);
  }

  /** It is only asked to confirm an older map. A host has just read that, so it is the store's. */
  protected writeMap(_: Uint8Array, replaces: number): Promise<number> {
    return Promise.resolve(replaces);
  }

  /** Gives `undefined` if no host is there. */
  async #ask(request: Read | ["map"]): Promise<unknown[] | undefined> {
    const { directory, localNode } = this.parts;
    let failure: unknown;
    const askOf = async (node: string | undefined): Promise<unknown[] | undefined> => {
      if (node === undefined || node === localNode.id) return undefined;
      const answer = await localNode.peerAt(node).sender.consult(
        endpointOf(this),
        JSON.stringify(request),
      )
        .catch((error) => void (failure = error));
      this.#node = answer ? node : undefined;
      return answer ? asList(answer) : undefined;
    };
    const tried = this.#node;
    let answer = await askOf(tried);
    if (answer !== undefined) return answer;
    for (const lease of (await directory.list(keys.host(this.escapedName, "*"))).values()) {
      if (lease?.kind === "actor" && lease.node !== tried) answer ??= await askOf(lease.node);
    }
    if (answer === undefined && failure !== undefined) throw failure;
    return answer;
  }
}
