// Which host has which partitions. It is JSON in the entities' store; docs/formats.md describes it.

import { PARTITIONS } from "../../../entities/keys.ts";
import { asCount, asId, asList, checkVersion, malformed } from "../../../stored/shapes.ts";
import { ENDPOINT_MARK, VERSION } from "../../wire/format.ts";

/** One host in the map. A node that takes a new lease becomes a new member. */
export interface Member {
  readonly id: string;
  readonly node: string;
  /** A leaving host gets no partitions, unless all hosts are leaving. */
  leaving: boolean;
  partitions: number[];
  /**
   * Partitions that it has given up, and may still have instances in. They cannot move again yet.
   */
  draining: number[];
}

export interface PartitionMap {
  /**
   * The latest revision that removed a dead host. Entries of earlier terms must be fenced before
   * use.
   */
  fence: number;
  hosts: Member[];
}

export function endpointOf({ id }: Pick<Member, "id">): string {
  return ENDPOINT_MARK + id;
}

export function encodeMap(map: PartitionMap): Uint8Array {
  return new TextEncoder().encode(JSON.stringify({ version: VERSION, ...map }));
}

export function decodeMap(bytes: Uint8Array): PartitionMap {
  const { version, fence, hosts } = JSON.parse(new TextDecoder().decode(bytes));
  checkVersion(version);
  const partitionsIn = (list: unknown): number[] =>
    asList(list).map((each) =>
      asCount(each) < PARTITIONS ? each as number : malformed("a partition")
    );
  return {
    fence: asCount(fence),
    hosts: (asList(hosts) as Member[]).map((host) => ({
      ...host,
      id: asId(host.id),
      node: asId(host.node),
      leaving: host.leaving === true,
      partitions: partitionsIn(host.partitions),
      draining: partitionsIn(host.draining),
    })),
  };
}

/** The owner of each partition, if it has one. */
export function ownersOf({ hosts }: PartitionMap): (Member | undefined)[] {
  const owners = new Array<Member | undefined>(PARTITIONS).fill(undefined);
  for (const host of hosts) for (const partition of host.partitions) owners[partition] = host;
  return owners;
}

/** Gives every partition an owner and evens out the shares, with as few moves as there can be. */
export function rebalance(map: PartitionMap): void {
  const staying = map.hosts.filter(({ leaving }) => !leaving);
  const takers = staying.length > 0 ? staying : map.hosts;
  const drainers = new Map(map.hosts.flatMap((host) => host.draining.map((each) => [each, host])));
  ownersOf(map).forEach((owner, partition) => {
    if (owner !== undefined) return;
    leastLoaded(takers.filter((host) => host !== drainers.get(partition)))?.partitions.push(
      partition,
    );
  });
  const movable = (host: Member): number => host.partitions.findLastIndex((p) => !drainers.has(p));
  // A leaving host gives first, as if it had more than any other.
  const load = (host: Member): number =>
    host.partitions.length + (host.leaving ? PARTITIONS + 1 : 0);
  for (let taker; (taker = leastLoaded(staying)) !== undefined;) {
    const giver = map.hosts.reduce(
      (most, host) => load(host) > load(most) && host.partitions.length > 0 ? host : most,
      taker,
    );
    // If the most loaded host cannot give yet, wait for it, or the others would give too much.
    if (load(giver) <= load(taker) + 1 || movable(giver) < 0) return;
    const [partition] = giver.partitions.splice(movable(giver), 1);
    giver.draining.push(partition);
    taker.partitions.push(partition);
    drainers.set(partition, giver);
  }
}

function leastLoaded(hosts: Member[]): Member | undefined {
  let least: Member | undefined;
  for (const host of hosts) {
    if (host.partitions.length < (least?.partitions.length ?? Infinity)) least = host;
  }
  return least;
}
