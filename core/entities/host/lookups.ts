import type { VirtualActors } from "../../thread/virtual_actors.ts";
import type { Directory, Listing } from "../directory.ts";
import type { Destination } from "../envelope.ts";
import type { Settings } from "../options.ts";
import type { Router } from "../router.ts";
import { Backlog } from "./backlog.ts";
import { Lookup } from "./lookup.ts";

/** The names that the entities of one host have looked up. */
export class Lookups {
  readonly #actors: VirtualActors;
  readonly #directory: Directory;
  readonly #own: { readonly name: string; readonly storeId: string };
  /** Apart from the host's own, so that a name which never opens keeps out no other mail. */
  readonly #backlog: Backlog;
  readonly #byName = new Map<string, Lookup[]>();

  constructor(actors: VirtualActors, directory: Directory, settings: Settings, storeId: string) {
    this.#actors = actors;
    this.#directory = directory;
    this.#own = { name: settings.name, storeId };
    this.#backlog = new Backlog(settings.mailboxLimit, () => 0);
    directory.listeners.add(this.#follow);
  }

  get({ name, classKey }: Destination): Lookup {
    const known = this.#byName.get(name) ?? [];
    let lookup = known.find(({ destination }) => destination.classKey === classKey);
    if (lookup === undefined) {
      lookup = new Lookup({ name, classKey }, this.#actors, this.#backlog);
      lookup.follow(this.#listingOf(name));
      this.#byName.set(name, [...known, lookup]);
    }
    return lookup;
  }

  /** Says so if those entities are known to be in another store than the host's own. */
  storeProblem(router: Router): string | undefined {
    const { storeId } = this.#own;
    const theirs = router.storeId ?? this.#listingOf(router.name)?.storeId ?? storeId;
    return theirs === storeId ? undefined : "it is in another store, and no commit spans two";
  }

  close(): void {
    this.#directory.listeners.delete(this.#follow);
    for (const lookups of this.#byName.values()) lookups.forEach((lookup) => lookup.close());
  }

  readonly #follow = (name: string): void => {
    this.#byName.get(name)?.forEach((lookup) => lookup.follow(this.#listingOf(name)));
  };

  /** The host's own store goes first, and for its own name no other will do. */
  #listingOf(name: string): Listing | undefined {
    const listings = this.#directory.named(name);
    return listings.find(({ storeId }) => storeId === this.#own.storeId) ??
      (name === this.#own.name ? undefined : listings[0]);
  }
}
