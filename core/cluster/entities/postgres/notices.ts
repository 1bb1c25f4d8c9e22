import { partitionOf } from "../../../entities/keys.ts";
import type { Notice } from "../../../entities/stores/postgres/control.ts";
import type { Due } from "../../../entities/stores/store.ts";
import { asList, asText } from "../../../stored/shapes.ts";
import { escapeName } from "../../wire/stored.ts";
import type { NodeParts } from "../parts.ts";
import { decodeMap, type Member, ownersOf } from "../placement/partition_map.ts";
import type { StoredMap } from "../placement/shared_store.ts";

/** The most that one notice takes as JSON. */
const NOTICE_BYTES = 3200;

/** For each node, the names that it has open. */
const openNames = new WeakMap<NodeParts["localNode"], Map<string, Notices>>();

/**
 * Tells other nodes of the messages that one name's commits have stored for their keys. A notice only
 * makes delivery prompt: hosts also look for overdue messages, so one may be lost or go astray.
 */
export class Notices {
  readonly #parts: NodeParts;
  readonly #name: string;
  readonly #names: Map<string, Notices>;
  #owners: (Member | undefined)[] = [];
  #revision = 0;

  constructor(parts: NodeParts, name: string) {
    this.#parts = parts;
    this.#name = name;
    this.#names = openNames.getOrInsert(parts.localNode, new Map());
  }

  /** Learns who has this name's keys. */
  follow({ bytes, revision }: StoredMap): void {
    if (revision === this.#revision) return;
    this.#owners = ownersOf(decodeMap(bytes));
    this.#revision = revision;
    this.#names.set(this.#name, this);
  }

  /** Each goes to its key's node, or to all the hosts of a name whose map this node lacks. */
  send(all: Notice[]): void {
    const { connection, localNode } = this.#parts;
    const most = Math.max(1, Math.floor(localNode.limit / NOTICE_BYTES));
    for (const [name, notices] of Map.groupBy(all, ({ name }) => name)) {
      const target = this.#names.get(name);
      const owners = target === undefined ? [] : target.#owners;
      for (const [node, own] of Map.groupBy(notices, ({ key }) => owners[partitionOf(key)]?.node)) {
        if (node === localNode.id) continue;
        for (let at = 0; at < own.length; at += most) {
          const json = JSON.stringify(own.slice(at, at + most).map(({ key, time }) => [key, time]));
          connection.publish(this.#subjectOf(name, node), new TextEncoder().encode(json));
        }
      }
    }
  }

  listen(onMail: (mail: Due[]) => void): Disposable {
    const { connection, localNode } = this.#parts;
    const subscriptions = [localNode.id, undefined].map((node) =>
      connection.nats.subscribe(this.#subjectOf(this.#name, node), {
        callback(error, message) {
          try {
            if (error === null) onMail(asList(message.json()).map(asDue));
          } catch (error) {
            localNode.incidents.malformed(error);
          }
        },
      })
    );
    return { [Symbol.dispose]: () => subscriptions.forEach((each) => each.unsubscribe()) };
  }

  close(): void {
    if (this.#names.get(this.#name) === this) this.#names.delete(this.#name);
  }

  /** Among the subjects that every node may subscribe to. No node's id has an "=". */
  #subjectOf(name: string, node: string | undefined): string {
    const escaped = escapeName("enqueue a message", "name", name);
    return `troupe.${this.#parts.namespace}.node.mail=${escaped}=${node ?? ""}`;
  }
}

function asDue(notice: unknown): Due {
  const [key, time] = asList(notice);
  return { key: asText(key), time: Number(time) || 0 };
}
