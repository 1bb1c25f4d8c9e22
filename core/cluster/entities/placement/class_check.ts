import { keys } from "../../nats/directory.ts";
import { quote } from "../../remote/incidents.ts";
import type { NodeParts } from "../parts.ts";
import type { PartitionMapStore } from "./partition_map_store.ts";

/**
 * Warns of hosts that run another class under the same name. It is no error: a deploy may rename
 * one.
 */
export class ClassCheck {
  readonly #parts: NodeParts;
  readonly #mapStore: PartitionMapStore;
  readonly #className: string;
  /** The hosts whose leases have been read, or are being read. */
  #checks = new Map<string, Promise<unknown>>();
  readonly #reported = new Set<string>();

  constructor(parts: NodeParts, mapStore: PartitionMapStore, className: string) {
    this.#parts = parts;
    this.#mapStore = mapStore;
    this.#className = className;
  }

  /** Checks the hosts that are new in the map, and waits for the checks under way. */
  async run(): Promise<void> {
    const others = this.#mapStore.map.hosts.filter(({ node }) => node !== this.#parts.localNode.id);
    // A check that fails is repeated in the next run.
    const checkOf = (id: string): Promise<unknown> =>
      this.#checks.get(id) ?? this.#check(id).catch(() => this.#checks.delete(id));
    this.#checks = new Map(others.map(({ id }) => [id, checkOf(id)]));
    await Promise.all(this.#checks.values());
  }

  async #check(id: string): Promise<void> {
    const { directory, localNode } = this.#parts;
    const { escapedName, label } = this.#mapStore;
    const lease = await directory.get(keys.host(escapedName, id));
    const theirs = lease?.kind === "actor" ? lease.classes[0] : undefined;
    if (theirs === undefined || theirs === this.#className || this.#reported.has(theirs)) return;
    this.#reported.add(theirs);
    const classes = `the class ${quote(this.#className)}, and another node with ${quote(theirs)}`;
    localNode.incidents.log(
      "warn",
      `this node hosts the entities ${label} with ${classes}. Both take keys, and read each ` +
        "other's states. Unless the class has been renamed, give one of them another name",
    );
  }
}
