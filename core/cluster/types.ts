import type { Actor, ActorBase, ActorClass } from "../actors/actor.ts";
import type { Entities, Entity } from "../entities/entity.ts";
import type { EntitiesOptions } from "../entities/options.ts";
import type { MessageName, Ref } from "../send/ref.ts";

/** Why something of a cluster has ended. */
export interface Ending {
  /**
   * `"local"`: it was closed, or its node left. `"stopped"`: its actor stopped. `"lost"`: another
   * node took its name, or NATS shut this node out.
   */
  readonly kind: "local" | "stopped" | "lost";
}

/** An actor's hold on a name, or its place at a queue. */
export interface Registration extends AsyncDisposable {
  /** Frees the name; or finishes the messages in hand and takes no more. The actor lives on. */
  close(): Promise<void>;
  /** Resolves when it has ended, for whatever reason. */
  readonly closed: Promise<Ending>;
}

/** How an actor is exposed. */
export interface ExposeOptions {
  /**
   * Shares the name with every other actor that says so. They get its messages in turn. If the
   * group's `Ref` is sent to another node, its mail goes through the node that looked it up.
   */
  readonly group?: boolean;
}

/** How an actor takes messages from a queue. */
export interface ConsumeOptions {
  /** How many it is given at once. Default 1. */
  readonly concurrency?: number;
  /**
   * How often a message may fail before it is set aside. Default 5. When a node dies, that counts
   * only against the oldest message that each consumer held, since the others may not have begun.
   * A message that has been spared twice is counted anyway, so one that kills nodes is set aside.
   */
  readonly maxAttempts?: number;
  /** Milliseconds before the second attempt, doubling up to a minute. Default 1,000. */
  readonly backoff?: number;
}

/** The messages of `T` as calls that resolve once JetStream has stored them. */
export type Additions<T> = {
  readonly [K in keyof T as K & MessageName<T>]: T[K] extends (...args: infer A) => unknown
    ? (...args: A) => Promise<void>
    : never;
};

/** A message that a queue has given up on. It stays until it is retried or discarded. */
export interface SetAsideMessage {
  /** The method that it calls; empty if the message cannot be read. */
  readonly method: string;
  /** Its arguments. */
  readonly args: unknown[];
  /** How often it failed. */
  readonly attempts: number;
  /** The start of the last failure's message. */
  readonly error: string;
  /** Puts it back in the queue, with all its attempts. */
  retry(): Promise<void>;
  /** Deletes it. */
  discard(): Promise<void>;
}

/**
 * Work that must not be lost. Each message is stored until a handler has finished with it, so it
 * is handled at least once, and again if its node dies first.
 *
 * @example
 * ```ts
 * import type { Ref } from "@troupe/actors";
 * import type { Cluster } from "@troupe/actors/cluster";
 *
 * interface Mailer {
 *   send(to: string): void;
 * }
 *
 * async function welcome(cluster: Cluster, mailer: Ref<Mailer>): Promise<void> {
 *   const queue = await cluster.queue<Mailer>("mail");
 *   await queue.add.send("ada@example.com");
 *   await queue.consume(mailer, { maxAttempts: 3 });
 * }
 * ```
 */
export interface Queue<T> {
  /** Stores a message. Its result is dropped, and it cannot hold a `Ref`. */
  readonly add: Additions<T>;
  /** Gives messages to an actor of this node, through the methods that `allow` lists. */
  consume(ref: Ref<T>, options?: ConsumeOptions): Promise<Registration>;
  /** The messages that have used up their attempts, oldest first. */
  setAside(): AsyncIterable<SetAsideMessage>;
}

/** As for the entities of one engine. `maxActive` is for this node. */
export interface ClusterEntitiesOptions extends Omit<EntitiesOptions, "store"> {
  /** What `postgres` gives, and the same store on every node. Without it, they are in JetStream. */
  readonly store?: URL;
  /** A cluster needs none: its hosts take over from each other. */
  readonly standby?: never;
  /** With `false`, this node calls the entities and runs none of them. Default `true`. */
  readonly host?: boolean;
  /**
   * Milliseconds that a key which moves off this node gets for its streams, and for handlers that
   * have left the mailbox. New calls to that key wait meanwhile, and its partition moves no
   * further, so a new host that closes waits too. Default 2,000.
   */
  readonly moveTimeout?: number;
}

/** Which entities to copy into a cluster. */
export interface ImportOptions {
  /** Their name, in the store and in the cluster. */
  readonly name: string;
  /** The path or file URL of the SQLite database that `entities()` was given. */
  readonly store: string | URL;
}

/** What an import has done. */
export interface Imported {
  /** The keys that it has copied. */
  readonly copied: number;
  /** The keys that the cluster had already, and that it has left as they were. */
  readonly skipped: number;
}

/** A node's figures. The counts are since it joined. */
export interface ClusterStats {
  /** Whether it has a connection to NATS. */
  readonly connected: boolean;
  /** The nodes that it has a link with. */
  readonly links: number;
  /** The live actors of other nodes that it knows of. */
  readonly remoteActors: number;
  /** Its own actors that others can reach. */
  readonly reachableActors: number;
  /** Bytes that other nodes have yet to confirm. */
  readonly bufferedBytes: number;
  /** Input that could not be read, and was dropped. */
  readonly malformed: number;
  /** Messages for an actor or a method that cannot be reached. */
  readonly refused: number;
  /** Tells that were on their way when a link broke. Each may or may not have arrived. */
  readonly unconfirmed: number;
}

/**
 * One engine's membership of a cluster. An engine has one at a time, which ends when it stops.
 * A node remembers why the latest 1,024 actors stopped. Older ones count as `"unreachable"`, or as
 * `"stopped"` on their own node.
 */
export interface Cluster extends AsyncDisposable {
  /** Lets other nodes call these methods of `Class` and its subclasses. No others can be called. */
  allow<T extends Actor>(Class: ActorBase<T>, methods: readonly NoInfer<MessageName<T>>[]): void;
  /** Gives an actor of this node a name in the cluster. Rejects if the name is in use. */
  expose(name: string, ref: Ref, options?: ExposeOptions): Promise<Registration>;
  /** Finds the actor or group of that name, if any. Rejects if it is not a `Class`. */
  lookup<T extends Actor>(Class: ActorBase<T>, name: string): Promise<Ref<T> | undefined>;
  /** Opens the durable queue of that name, creating it if need be. */
  queue<T>(name: string): Promise<Queue<T>>;
  /**
   * Gives one entity of `Class` for every key, spread over the nodes that call this with the same
   * name. Only the methods that `allow` lists can be called, also from this node.
   */
  entities<T extends Entity, Args extends unknown[]>(
    Class: ActorClass<T, Args>,
    options:
      & ClusterEntitiesOptions
      & ([] extends Args ? { readonly args?: Readonly<NoInfer<Args>> }
        : { readonly args: Readonly<NoInfer<Args>> } | { readonly host: false }),
  ): Promise<Entities<T>>;
  /**
   * Copies the states and alarms of one engine's entities into the cluster. Rejects while a program
   * has the store open, or a node hosts that name, and for a name that looks misspelt. It is safe to
   * run again after a failure.
   */
  importEntities(options: ImportOptions): Promise<Imported>;
  /** The names of the live nodes, sorted, this one included. */
  nodes(): Promise<string[]>;
  /** This node's figures. */
  stats(): ClusterStats;
  /** Leaves, after freeing its names and delivering what it has sent. The engine goes on. */
  close(): Promise<void>;
  /** Resolves when it has left. */
  readonly closed: Promise<Ending>;
}
