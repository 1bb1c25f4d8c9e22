// Each core's list of the names that are open in its engine, for `entity.lookup`.

import type { ActorKey } from "../records/address.ts";
import type { Peers } from "../records/services.ts";
import { extensions } from "../thread/extensions.ts";
import type { Router } from "./router.ts";

const EXTENSION = "entity directory";

/** One name that is open. */
export interface Listing {
  /** The actor that stands for it. */
  readonly owner: ActorKey;
  /** Tells its store from others, which may have the same name open. */
  readonly storeId: string;
  /** The keys of its class, and of that one's bases. */
  readonly lineage: string[];
  readonly router: Router;
}

type Update = { readonly add: Listing } | { readonly remove: ActorKey };

export class Directory {
  /** Hear the name whose listings have changed. */
  readonly listeners: Set<(name: string) => void> = new Set();
  readonly #listings = new Map<ActorKey, Listing>();

  /** The oldest first. */
  named(name: string): Listing[] {
    return [...this.#listings.values()].filter(({ router }) => router.name === name);
  }

  update(update: Update): void {
    const listing = "add" in update ? update.add : this.#listings.get(update.remove);
    if (listing === undefined) return;
    if ("add" in update) this.#listings.set(listing.owner, listing);
    else this.#listings.delete(listing.owner);
    for (const listener of this.listeners) listener(listing.router.name);
  }
}

/** By thread. Simulated cores share this module. */
const directories = new WeakMap<object, Directory>();

export function directoryOf(thread: object): Directory {
  if (!directories.has(thread)) directories.set(thread, new Directory());
  return directories.get(thread)!;
}

/** Resolves when every core that is left knows. They must have loaded this module. */
export async function announce(peers: Peers, update: Update): Promise<void> {
  await Promise.allSettled(
    peers.cores.map((core) => peers.query(core).extend(import.meta.url, update, EXTENSION)),
  );
}

extensions.set(EXTENSION, (thread, update) => directoryOf(thread).update(update as Update));
