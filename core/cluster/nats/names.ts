import type { ActorBase } from "../../actors/actor.ts";
import { checkActorClass } from "../../actors/classes/catalog.ts";
import { type ActorKey, addressOf, generationOf } from "../../records/address.ts";
import type { ActorRef } from "../../send/actor_ref.ts";
import { JOIN } from "../options.ts";
import { quote } from "../remote/incidents.ts";
import type { Remoting } from "../remote/remoting.ts";
import type { Ending } from "../types.ts";
import { escapeName } from "../wire/stored.ts";
import { type Directory, keys } from "./directory.ts";
import { Exposure } from "./exposure.ts";
import { Group } from "./group.ts";
import { Lease } from "./lease.ts";

/** This node's entries in the directory, and its view of others'. */
export class Names {
  readonly #remoting: Remoting;
  readonly #directory: Directory;
  readonly #membership: Lease;
  readonly #exposures = new Set<Exposure>();
  /** The exposures that are not in groups, by name. */
  readonly #exclusive = new Map<string, Exposure>();
  readonly #groups = new Map<string, Group>();
  #closed = false;

  constructor(remoting: Remoting, directory: Directory) {
    const { id, name } = remoting;
    this.#remoting = remoting;
    this.#directory = directory;
    this.#membership = new Lease(directory, keys.node(id), {
      entry: () => ({ kind: "node", node: id, name }),
    });
  }

  async register(): Promise<void> {
    await this.#membership.acquire(JOIN, this.#directory.joinTimeout);
  }

  async nodes(): Promise<string[]> {
    const directory = this.#directory;
    const list = () => directory.list(keys.node("*"));
    const entries = await directory.stream.attempt("list the nodes", list);
    return [...entries.values()].flatMap((each) => each?.kind === "node" ? [each.name] : []).sort();
  }

  async expose(
    name: string,
    actor: ActorKey,
    lineage: string[],
    group: boolean,
  ): Promise<Exposure> {
    const [localNode, directory] = [this.#remoting, this.#directory];
    const escapedName = escapeName("expose an actor", "the name", name);
    const action = `expose ${JSON.stringify(name)}`;
    const inUse = (): Error => new Error(`Cannot ${action}: the name is in use`);
    if (this.#exclusive.get(name)?.ending) await this.#exclusive.get(name)!.closed;
    if (this.#exclusive.has(name)) throw inUse();
    if (this.#closed) throw new Error(`Cannot ${action}: this node has left the cluster`);
    const exposure = new Exposure({
      localNode,
      directory,
      name,
      escapedName,
      actor,
      lineage,
      group,
    });
    this.#exposures.add(exposure);
    if (!group) this.#exclusive.set(name, exposure);
    void exposure.closed.then(() => {
      this.#exposures.delete(exposure);
      if (!group) this.#exclusive.delete(name);
    });
    try {
      if (await exposure.claim(action)) return exposure;
      throw inUse();
    } catch (error) {
      await exposure.end("local");
      throw error;
    }
  }

  async lookup(Class: ActorBase, name: string): Promise<ActorRef | undefined> {
    const [remoting, directory] = [this.#remoting, this.#directory];
    checkActorClass("look up an actor", Class);
    const escapedName = escapeName("look up an actor", "the name", name);
    const action = `look up ${JSON.stringify(name)}`;
    const { stream } = directory;
    const entry = await stream.attempt(action, () => directory.get(keys.name(escapedName)));
    if (entry === undefined || entry.kind === "node") return undefined;
    // By name alone, since two nodes may run different versions of a class.
    if (!entry.classes.includes(Class.name)) {
      throw new TypeError(
        `Cannot ${action} as "${Class.name}": the actor of that name is a ${
          quote(entry.classes[0] ?? "")
        }`,
      );
    }
    const actor = entry.kind === "actor"
      ? remoting.actorAt(entry)
      : await stream.attempt(action, () => this.#group(escapedName));
    const { root } = remoting.cells.thread.cells;
    return actor === undefined ? undefined : root.refTo(addressOf(actor), generationOf(actor));
  }

  check(now: number): void {
    for (const lease of this.#leases()) lease.check(now);
    for (const [name, group] of this.#groups) {
      group.check(now);
      if (group.cell.ending) this.#groups.delete(name);
    }
  }

  /** Checks everything again, since the bucket may have been lost during a disconnection. */
  refresh(): void {
    this.#directory.stream.reopen();
    for (const lease of this.#leases()) lease.refresh();
    for (const group of this.#groups.values()) group.follow();
  }

  /** Frees this node's names. */
  async release(kind: Ending["kind"]): Promise<void> {
    this.#closed = true;
    const ends = [...this.#exposures].map((exposure) => exposure.end(kind));
    await Promise.all([...ends, this.#membership.release()]);
  }

  closeGroups(): void {
    for (const group of this.#groups.values()) group.close();
    this.#groups.clear();
  }

  #leases(): Lease[] {
    return [this.#membership, ...[...this.#exposures].flatMap(({ leases }) => leases)];
  }

  async #group(escapedName: string): Promise<ActorKey | undefined> {
    const pattern = keys.member(escapedName, "*");
    const members = await this.#directory.list(pattern);
    if (!members.values().some(Boolean) || this.#closed) return undefined;
    let group = this.#groups.get(escapedName);
    if (group === undefined || group.cell.ending) {
      this.#groups.set(escapedName, group = new Group(this.#remoting, this.#directory, pattern));
    }
    for (const [key, entry] of members) group.update(key, entry);
    return group.cell.key;
  }
}
