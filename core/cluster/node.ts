import type { Actor, ActorBase, ActorClass } from "../actors/actor.ts";
import type { Engine } from "../engine.ts";
import type { Entities } from "../entities/entity.ts";
import { AskError } from "../send/ask_error.ts";
import { checkDuration, checkLimit, checkOptions, messageOf, refuse } from "../util/checks.ts";
import { checkRef } from "../send/actor_ref.ts";
import type { Ref } from "../send/ref.ts";
import type { Thread } from "../thread/thread.ts";
import type { NodeParts } from "./entities/parts.ts";
import { Capacity } from "./nats/capacity.ts";
import type { ServerConnection } from "./nats/connection.ts";
import { Consumption } from "./nats/consumption.ts";
import type { Directory } from "./nats/directory.ts";
import { AccountHeadroom } from "./nats/headroom.ts";
import { JobStore } from "./nats/job_store.ts";
import { Names } from "./nats/names.ts";
import { additionsTo, setAsideIn } from "./nats/queue.ts";
import { JOIN } from "./options.ts";
import type { Incidents } from "./remote/incidents.ts";
import { OUTBOUND_MODULE } from "./remote/outbound.ts";
import { Remoting } from "./remote/remoting.ts";
import type * as types from "./types.ts";

const MAX_CONCURRENCY = 1024;

/** The code for entities is loaded only when a node first needs it. */
const loadEntities = () => import("./entities/open.ts");

interface NodeOptions {
  readonly engine: Engine;
  readonly thread: Thread;
  readonly incidents: Incidents;
  readonly connection: ServerConnection;
  readonly directory: Directory;
  readonly name: string;
  /** Already escaped for use in subjects. */
  readonly namespace: string;
  readonly bufferLimit: number;
  readonly replicas: number;
}

/** An engine in a cluster: its parts, their one timer, and the order in which they end. */
export class Node implements types.Cluster {
  readonly #options: NodeOptions;
  readonly #remoting: Remoting;
  readonly #names: Names;
  readonly #consumptions = new Set<Consumption>();
  readonly #end = Promise.withResolvers<types.Ending>();
  readonly #headroom: AccountHeadroom;
  #timer: ReturnType<typeof setInterval>;
  /** Aborts when the engine has stopped, even if it gave up on this node's leaving. */
  readonly #engineEnded: AbortSignal;
  #checkedAt = performance.now();
  #ending: types.Ending | undefined = undefined;
  #disconnected = false;

  constructor(options: NodeOptions) {
    const { connection, directory, thread } = this.#options = options;
    const { failureTimeout } = directory;
    this.#remoting = new Remoting({
      ...options,
      failureTimeout,
      maxPayload: connection.nats.info!.max_payload,
      publish: (node, packet) => connection.publish(this.#subjectOf(node), packet),
      onEngineStop: () =>
        this.#leave("local", Math.min(directory.failureTimeout, thread.deadlines.limit / 2)),
      openGateway: async (place, cell) =>
        (await loadEntities()).openGateway(this.#parts, place, cell),
    });
    this.#names = new Names(this.#remoting, directory);
    this.#headroom = new AccountHeadroom(
      connection,
      new Capacity(connection, directory.stream.name),
    );
    this.#timer = setInterval(this.#check, connection.checkInterval);
    directory.onTimeoutChange = () => this.#timeoutChanged();
    this.#engineEnded = thread.cells.root.ensureScope().signal;
    this.#engineEnded.addEventListener("abort", this.#disconnect);
    connection.onReconnect = () => this.#reconnected();
    void connection.nats.closed().then((error) => {
      if (this.#disconnected) return;
      const why = messageOf(connection.authError ?? error);
      options.incidents.log("error", `NATS has shut this node out: ${why}`);
      return this.#leave("lost", 0);
    });
  }

  /** For the tests of a store. It is static, so that it does not appear on the user's `Cluster`. */
  static partsOf(node: Node): NodeParts {
    return node.#parts;
  }

  async start(): Promise<void> {
    const { connection, thread: { peers } } = this.#options;
    const remoting = this.#remoting;
    const inbox = connection.nats.subscribe(this.#subjectOf(remoting.id), {
      callback: (error, message) => {
        if (error) return connection.warn("receive", error);
        // A node that was frozen must find out what it has lost before it handles old mail.
        if (performance.now() - this.#checkedAt > 1.25 * connection.checkInterval) this.#check();
        remoting.receive(message.data);
      },
    });
    await Promise.all([
      this.#names.register(),
      ...peers.all.map((thread) => peers.query(thread).extend(OUTBOUND_MODULE, remoting.limit)),
    ]);
    // The server answers in order, so if it denied the subscription, that is known by now.
    if (inbox.isClosed()) {
      throw new Error(
        `Cannot ${JOIN}: this NATS user may not subscribe to ${this.#subjectOf("*")}`,
      );
    }
  }

  get closed(): Promise<types.Ending> {
    return this.#end.promise;
  }

  allow(Class: ActorBase, methods: readonly unknown[]): void {
    this.#remoting.allowed.add(Class, methods);
  }

  async expose(name: string, ref: Ref, options?: types.ExposeOptions): Promise<types.Registration> {
    if (options !== undefined) checkOptions("expose an actor", options, ["group"]);
    const { actor, lineage } = await this.#identify("expose an actor", ref);
    return registrationOf(await this.#names.expose(name, actor, lineage, options?.group === true));
  }

  async lookup<T extends Actor>(Class: ActorBase<T>, name: string): Promise<Ref<T> | undefined> {
    return await this.#names.lookup(Class, name) as Ref | undefined as Ref<T> | undefined;
  }

  async queue<T>(name: string): Promise<types.Queue<T>> {
    const store = new JobStore(name, { ...this.#options, headroom: this.#headroom });
    await store.open(`open queue ${JSON.stringify(name)}`);
    return {
      add: additionsTo(store, this.#remoting) as types.Additions<T>,
      consume: (ref, options) => this.#consume(store, ref, options),
      setAside: () => setAsideIn(store),
    };
  }

  async entities<T>(
    Class: ActorClass,
    options: types.ClusterEntitiesOptions,
  ): Promise<Entities<T>> {
    const { openEntities } = await loadEntities();
    if (this.#ending) throw new Error("Cannot open entities: this node has left the cluster");
    return await openEntities(this.#parts, Class, options) as Entities<T>;
  }

  async importEntities(options: types.ImportOptions): Promise<types.Imported> {
    const { importEntities } = await import("./entities/jetstream/import.ts");
    return await importEntities(this.#parts, options);
  }

  nodes(): Promise<string[]> {
    return this.#names.nodes();
  }

  stats(): types.ClusterStats {
    const { exports, incidents, locations, peers } = this.#remoting;
    return {
      connected: this.#options.connection.online && !this.#disconnected,
      links: peers.size,
      remoteActors: locations.size,
      reachableActors: exports.size,
      bufferedBytes: peers.values().reduce((sum, { link }) => sum + link.bufferedBytes, 0),
      ...incidents.counts,
    };
  }

  async close(): Promise<void> {
    const { gateways } = this.#remoting;
    // Entities handle the mail that they have, however long that takes.
    if ([...gateways].length > 0) await Promise.race([gateways.handOver(), this.closed]);
    await this.#leave("local", this.#remoting.failureTimeout);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  get #parts(): NodeParts {
    return { ...this.#options, localNode: this.#remoting, headroom: this.#headroom };
  }

  #subjectOf(node: string): string {
    return `troupe.${this.#options.namespace}.node.${node}`;
  }

  async #identify(action: string, ref: Ref): Promise<{ actor: number; lineage: string[] }> {
    const { allowed, exports } = this.#remoting;
    const { core, key } = checkRef(action, ref, this.#options.thread.caller.engineId);
    if (core < 0) throw new TypeError(`Cannot ${action}: it is on another node, or a group`);
    const lineage = await exports.lineageOf(key);
    if (lineage.length === 0) throw new AskError("stopped", `Cannot ${action}: it has stopped`);
    allowed.checkHasAny(action, lineage);
    return { actor: key, lineage };
  }

  async #consume(
    store: JobStore,
    ref: Ref,
    options: types.ConsumeOptions = {},
  ): Promise<types.Registration> {
    const action = `consume queue ${store.label}`;
    checkOptions(action, options, ["concurrency", "maxAttempts", "backoff"]);
    const { concurrency = 1, maxAttempts = 5, backoff = 1000 } = options;
    checkLimit(action, "concurrency", concurrency, 1);
    if (concurrency > MAX_CONCURRENCY) {
      refuse(action, "concurrency", concurrency, `at most ${MAX_CONCURRENCY}`);
    }
    checkLimit(action, "maxAttempts", maxAttempts, 1);
    checkDuration(action, "backoff", backoff);
    const target = await this.#identify(action, ref);
    await store.open(action);
    await store.attempts.open(action, store.stream.plan.num_replicas);
    if (this.#ending) throw new Error(`Cannot ${action}: this node has left the cluster`);
    const settings = { concurrency, maxAttempts, backoff };
    const localNode = this.#remoting;
    const consumption = new Consumption({ localNode, store, ...target, ...settings });
    this.#consumptions.add(consumption);
    void consumption.closed.then(() => this.#consumptions.delete(consumption));
    return registrationOf(consumption);
  }

  readonly #check = (): void => {
    const now = this.#checkedAt = performance.now();
    this.#remoting.check(now);
    this.#names.check(now);
    for (const gateway of this.#remoting.gateways) gateway.check(now);
  };

  #reconnected(): void {
    this.#check();
    for (const { link } of this.#remoting.peers.values()) link.resend();
    this.#names.refresh();
    for (const gateway of this.#remoting.gateways) gateway.reconnected();
    for (const consumption of this.#consumptions) consumption.reconnected();
  }

  #timeoutChanged(): void {
    const { connection: { failureTimeout, checkInterval }, incidents } = this.#options;
    if (this.#disconnected) return;
    incidents.log("warn", `the cluster's failureTimeout is now ${failureTimeout}`);
    this.#remoting.failureTimeout = failureTimeout;
    clearInterval(this.#timer);
    this.#timer = setInterval(this.#check, checkInterval);
    this.#check();
  }

  /** Leaves in good order if that takes no longer than `timeout` milliseconds. */
  async #leave(kind: "local" | "lost", timeout: number): Promise<void> {
    const leaving = this.#ending === undefined ? this.#leaveGracefully(kind) : this.closed;
    this.#ending ??= { kind };
    const timer = setTimeout(this.#disconnect, timeout);
    leaving.then(this.#disconnect, this.#disconnect);
    await this.closed;
    clearTimeout(timer);
  }

  async #leaveGracefully(kind: "local" | "lost"): Promise<void> {
    const { connection, thread: { deadlines, peers } } = this.#options;
    const remoting = this.#remoting;
    const ends = [...this.#consumptions].map((consumption) => consumption.end(kind));
    await Promise.all([...ends, this.#names.release(kind)]);
    // Mail that was sent before the call may still be on its way to this thread.
    await Promise.allSettled(peers.all.map((thread) => peers.query(thread).ping()));
    await remoting.gateways.close();
    if (deadlines.engineStopping) remoting.exports.endAll({ kind: "shutdown" });
    if (!connection.online) return;
    await remoting.drain();
    remoting.close();
    await connection.nats.flush();
  }

  readonly #disconnect = (): void => {
    if (this.#disconnected) return;
    this.#disconnected = true;
    const { kind } = this.#ending ??= { kind: "local" };
    clearInterval(this.#timer);
    this.#engineEnded.removeEventListener("abort", this.#disconnect);
    for (const consumption of this.#consumptions) void consumption.end(kind);
    this.#remoting.close();
    this.#remoting.gateways.abort();
    this.#names.closeGroups();
    void this.#options.connection.close().then(() => {
      void this.#names.release(kind);
      // By now the streams that it was passing on have ended as unreachable.
      this.#remoting.cells.close();
      this.#end.resolve({ kind });
    });
  };
}

function registrationOf(
  inner: { end(kind: "local"): Promise<void>; closed: Promise<types.Ending> },
): types.Registration {
  const close = (): Promise<void> => inner.end("local");
  return { close, closed: inner.closed, [Symbol.asyncDispose]: close };
}
