import type { Resource } from "../../io/owned.ts";
import { transfer } from "../codec/transfer.ts";
import { Engine, engineInternals } from "../engine.ts";
import type { Director } from "../main/director.ts";
import { keepAlive } from "../main/host.ts";
import type { Thread } from "../thread/thread.ts";
import { BUNDLED } from "../thread/worker.ts";
import { checkOptions, refuse } from "../util/checks.ts";
import { attachProbe, PROBE_MODULE, type ProbeOptions } from "./probe/probe.ts";
import { createProbeMemory, type ProbeMemory } from "./pulse.ts";
import {
  ANNOUNCE_TIMEOUT,
  SERVER_MODULE,
  type ServerBriefing,
  type ServerCommand,
  type ServerEvent,
  WORKER_NAME,
} from "./server/worker.ts";

/** Where an inspector listens. */
export interface InspectOptions {
  /**
   * `http://`, a host and a port. Default `"http://127.0.0.1:0"`: a free port on loopback. The page
   * is not encrypted, so reach another machine's through a tunnel.
   *
   * A request's `Host` must be this host or a loopback name; on `0.0.0.0` or `[::]`, any IP address
   * will also do.
   */
  readonly uri?: string | URL;
}

/** The server of an engine's live page. It ends with the engine. */
export interface Inspector extends AsyncDisposable {
  /** The page. It holds a random token, without which nothing is served. */
  readonly url: string;
  /** Resolves when it has ended and its port is free. */
  readonly closed: Promise<void>;
  /** Ends it, and leaves the engine running. Gives `closed`. */
  close(): Promise<void>;
}

const ACTION = "inspect the engine";
/** A core that is silent this long takes its probe later, and is seen through shared memory. */
const PING_TIMEOUT = 1000;
/** For one that answers, and then gets stuck as it imports the probe. */
const PROBE_TIMEOUT = 10_000;

/** By the main thread. */
const probeMemories = new WeakMap<Thread, ProbeMemory>();

/**
 * Serves a live page of `engine`. The page only reads, and shows no message's contents. It is
 * served from a thread of its own, so it works while a core or the main thread is stuck.
 *
 * Errors are shown without the input that `JSON.parse` quotes, and the cause of a warning or a dead
 * letter only up to its first quotation mark. The log has them whole. An engine that ends waits up
 * to 250 ms for open pages to receive its last incidents.
 *
 * Rejects in a simulation, and in the output of `deno bundle`.
 *
 * @example
 * ```ts no-run
 * import { Engine } from "@troupe/actors";
 * import { inspect } from "@troupe/actors/inspector";
 *
 * if (import.meta.main) {
 *   await using engine = await Engine.start();
 *   await using inspector = await inspect(engine, { uri: "http://localhost:0" });
 *   console.log(inspector.url);
 * }
 * ```
 */
export async function inspect(engine: Engine, options: InspectOptions = {}): Promise<Inspector> {
  if (!(engine instanceof Engine)) refuse(ACTION, "the engine", engine, "an Engine");
  checkOptions(ACTION, options, ["uri"]);
  const address = parseUri(options.uri ?? "http://127.0.0.1:0");
  const director = engineInternals.directorOf(engine);
  const { thread } = director;
  if (thread.platform.repeatable) throw new Error(`Cannot ${ACTION}: a simulation has no sockets`);
  if (BUNDLED) {
    throw new Error(`Cannot ${ACTION}: a bundle lacks the modules that its threads load`);
  }
  const checkRunning = (): void => {
    if (director.stopped) throw new Error(`Cannot ${ACTION}: it has stopped`);
  };
  checkRunning();
  const inspector = new LiveInspector(director);
  try {
    await inspector.start(address);
    checkRunning();
    return inspector;
  } catch (error) {
    await inspector.close();
    checkRunning();
    throw error;
  }
}

function parseUri(uri: string | URL): ServerBriefing["address"] {
  const url = typeof uri === "string" || uri instanceof URL ? URL.parse(uri) : null;
  if (url === null || url.href !== `http://${url.host}/`) {
    const shown = uri instanceof URL ? uri.href : uri;
    refuse(ACTION, "uri", shown, 'http:// with a host and a port, like "http://127.0.0.1:4000"');
  }
  return { host: url.hostname, port: Number(url.port || 80) };
}

class LiveInspector implements Inspector, Resource {
  url = "";
  readonly #end = Promise.withResolvers<void>();
  readonly closed = this.#end.promise;
  readonly #director: Director;
  readonly #main: Thread;
  readonly #worker = new Worker(SERVER_MODULE, { type: "module", name: WORKER_NAME });
  #closing = false;
  #detach: (() => void) | undefined = undefined;

  constructor(director: Director) {
    this.#director = director;
    const main = this.#main = director.thread;
    // These are closed last of all, so that a stop that hangs can be watched.
    (main.cells.root.ensureScope().resources ??= new Set()).add(this);
  }

  async start(address: ServerBriefing["address"]): Promise<void> {
    const { dispatchers, memory, peers, settings } = this.#main;
    const channels = peers.all.map(() => new MessageChannel());
    const probeMemory = probeMemories.get(this.#main) ?? createProbeMemory(peers.all.length);
    probeMemories.set(this.#main, probeMemory);
    const briefing: ServerBriefing = {
      address,
      settings,
      counters: memory.counters,
      doorbells: memory.doorbells,
      labels: memory.labels,
      symbols: dispatchers.map(({ reader }) => reader.symbols.memory),
      probeMemory,
      ports: channels.map(({ port1 }) => port1),
    };
    try {
      this.url = await this.#listen(briefing);
    } catch (error) {
      for (const { port2 } of channels) port2.close();
      throw error;
    }
    const { signal } = this.#director;
    if (signal.aborted) this.#onStop();
    else signal.addEventListener("abort", this.#onStop);
    const probes = channels.map(({ port2 }) => ({ port: port2, memory: probeMemory }));
    this.#detach = attachProbe(this.#main, probes[peers.main]);
    const attached = peers.cores.map((core) => this.#attach(core, probes[core]));
    await Promise.race([Promise.all(attached), this.closed]);
    // Whether the process lives on is for the engine to say.
    keepAlive(this.#worker, this.#closing);
  }

  close(): Promise<void> {
    if (this.#closing) return this.closed;
    this.#closing = true;
    keepAlive(this.#worker, true);
    const engineStopped = this.#director.stopped;
    const announced = new Int32Array(new SharedArrayBuffer(4));
    this.#post({ type: "close", engineStopped, announced });
    // Blocks, since the process may exit as soon as its engine has stopped, above all on a crash.
    if (engineStopped && this.url !== "") Atomics.wait(announced, 0, 0, ANNOUNCE_TIMEOUT);
    return this.closed;
  }

  abort(): void {
    this.#closing = true;
    this.#main.cells.root.scope?.resources?.delete(this);
    this.#director.signal.removeEventListener("abort", this.#onStop);
    this.#detach?.();
    this.#worker.terminate();
    this.#end.resolve();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  readonly #onStop = (): void => this.#post({ type: "stopping" });

  #post(command: ServerCommand): void {
    this.#worker.postMessage(command);
  }

  async #attach(thread: number, options: ProbeOptions): Promise<void> {
    const { clock, peers } = this.#main;
    transfer(options.port);
    const attached = peers.query(thread).extend(PROBE_MODULE, options);
    const timeLimit = async (): Promise<void> => {
      if (!await clock.within(PING_TIMEOUT, peers.query(thread).ping())) return;
      await clock.within(PROBE_TIMEOUT, attached);
    };
    await Promise.race([attached, timeLimit()]);
  }

  #listen(briefing: ServerBriefing): Promise<string> {
    const { host, port } = briefing.address;
    this.#worker.postMessage(briefing, briefing.ports);
    return new Promise((resolve, reject) => {
      const failed = (name: string, why: string): void => {
        const Failure = Deno.errors[name as keyof typeof Deno.errors] ?? Error;
        reject(new Failure(`Cannot ${ACTION} at http://${host}:${port}: ${why}`));
        this.abort();
      };
      this.#worker.onmessage = ({ data: event }: MessageEvent<ServerEvent>) => {
        if (event.type === "listening") resolve(event.url);
        else if (event.type === "failed") failed(event.name, event.message);
        else this.abort();
      };
      // A fault of the inspector must not end the program that it watches.
      this.#worker.onerror = (event) => {
        event.preventDefault();
        if (this.url !== "") {
          this.#main.reporter.log("error", undefined, `The inspector has ended: ${event.message}`);
        }
        failed("Error", event.message);
      };
    });
  }
}
