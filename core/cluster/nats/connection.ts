import {
  jetstream,
  type JetStreamClient,
  type JetStreamManager,
  jetstreamManager,
} from "@nats-io/jetstream";
import type { NatsConnection } from "@nats-io/transport-node";
import { setTimeout as sleep } from "node:timers/promises";
import type { ClusterOptions } from "../options.ts";
import type { Incidents } from "../remote/incidents.ts";
import { checkInterval, TICKS } from "../remote/link.ts";
import { catchResets, dropSocket } from "./client_faults.ts";
import { dial, refusesCredentials } from "./dial.ts";
import { explainFailure, isTransient } from "./errors.ts";
import { FastApi } from "./fast_api.ts";

/** After so many ticks without a pong, the node changes servers, in time to keep its leases. */
const SILENT_TICKS = 4;
/** Milliseconds. A stream without a leader drops requests, so they must be repeated well in time. */
const REQUEST_TIMEOUT = 2500;
const MAX_PAUSE = 250;

/** How long `attempt` goes on. */
export interface RetryOptions {
  /** In milliseconds. Default: one `failureTimeout`. */
  readonly retryFor?: number;
  /** Whether to try again after this error. Default: `isTransient`. */
  readonly retries?: (error: unknown) => boolean;
}

/** A node's connection to NATS, which redials for as long as it takes. */
export class ServerConnection {
  nats!: NatsConnection;
  client!: JetStreamClient;
  manager!: JetStreamManager;
  /** The namespace's value, once the directory is open. Every wait here is a fraction of it. */
  failureTimeout: number;
  online = true;
  /** Counts the reconnections, after any of which the servers may have lost their storage. */
  epoch = 0;
  onReconnect: (() => void) | undefined = undefined;
  /** Set once NATS has rejected this node's credentials for good. */
  authError: Error | undefined = undefined;
  readonly #incidents: Incidents;
  readonly #closing = new AbortController();
  #pinger: ReturnType<typeof setTimeout> | undefined = undefined;
  #fastApi: FastApi | undefined = undefined;
  #unanswered = 0;
  #refusedSince: number | undefined = undefined;

  private constructor(failureTimeout: number, incidents: Incidents) {
    this.failureTimeout = failureTimeout;
    this.#incidents = incidents;
  }

  static async open(
    options: ClusterOptions,
    failureTimeout: number,
    incidents: Incidents,
  ): Promise<ServerConnection> {
    const self = new ServerConnection(failureTimeout, incidents);
    self.nats = await dial(options, () => self.checkInterval * (1 + Math.random()) / 2);
    void self.#follow();
    await self.pace(failureTimeout);
    return self;
  }

  get tick(): number {
    return this.failureTimeout / TICKS;
  }

  get checkInterval(): number {
    return checkInterval(this.failureTimeout);
  }

  get requestTimeout(): number {
    return Math.max(REQUEST_TIMEOUT, this.failureTimeout / 8);
  }

  get closed(): boolean {
    return this.#closing.signal.aborted;
  }

  get fastApi(): FastApi {
    return this.#fastApi ??= new FastApi(this.nats);
  }

  /** Whether the server that it is connected to has this version or a later one. */
  serverIsAtLeast(version: string): boolean {
    return (this.nats.info?.version ?? "").localeCompare(version, "en", { numeric: true }) >= 0;
  }

  /** Makes pings, redials and requests follow a new `failureTimeout`. */
  async pace(failureTimeout: number): Promise<void> {
    this.failureTimeout = failureTimeout;
    this.#schedulePing();
    const options = { checkAPI: false, timeout: this.requestTimeout };
    this.client = jetstream(this.nats, options);
    this.manager = await jetstreamManager(this.nats, options);
  }

  /** The client would buffer without limit while it redials, so it is given nothing then. */
  publish(subject: string, bytes: Uint8Array): boolean {
    if (!this.online) return false;
    try {
      this.nats.publish(subject, bytes);
      return true;
    } catch (error) {
      this.warn("send", error);
      return false;
    }
  }

  /**
   * Retries an idempotent request through reconnections and elections, and explains its failure.
   * `action` is the words after "Cannot" in that error.
   */
  async attempt<T>(
    action: string,
    request: () => Promise<T>,
    { retryFor = this.failureTimeout, retries = isTransient }: RetryOptions = {},
  ): Promise<T> {
    const deadline = performance.now() + retryFor;
    for (let pause = 10; !this.closed; pause *= 2) {
      let cause: unknown;
      try {
        if (this.online) return await request();
      } catch (error) {
        cause = error;
      }
      if (this.closed) break;
      if (!retries(cause) || performance.now() >= deadline) {
        const problem = cause ? explainFailure(cause) : "the connection to NATS is down";
        throw new Error(`Cannot ${action}: ${problem}`, { cause });
      }
      await this.pause(Math.min(pause, MAX_PAUSE, this.tick));
    }
    throw new Error(`Cannot ${action}: this node has left the cluster`);
  }

  /** Waits, but no longer than the connection lasts. */
  pause(ms: number): Promise<void> {
    return sleep(ms, undefined, { signal: AbortSignal.any([this.#closing.signal]) })
      .catch(() => {});
  }

  /** Logs the failure of something that will be tried again. */
  warn(action: string, error: unknown): void {
    if (!this.online) return;
    const explained = (error as Error | undefined)?.message?.startsWith("Cannot ");
    const cause = explained ? (error as Error).cause ?? error : error;
    this.#incidents.warn("nats", `cannot ${action}: ${explainFailure(cause)}`);
  }

  async close(): Promise<void> {
    using _guard = catchResets();
    this.#stop();
    await this.nats.close();
  }

  #stop(): void {
    this.online = false;
    this.#closing.abort();
    this.#fastApi?.abandon();
    clearTimeout(this.#pinger);
  }

  #schedulePing(): void {
    clearTimeout(this.#pinger);
    if (!this.closed) this.#pinger = setTimeout(this.#ping, this.tick);
  }

  /**
   * The client's own pings cannot be used: their interval is fixed before `failureTimeout` is
   * known.
   */
  readonly #ping = (): void => {
    this.#schedulePing();
    if (!this.online) return;
    if (this.#unanswered++ >= SILENT_TICKS) dropSocket(this.nats);
    else this.nats.flush().then(() => this.#unanswered = 0, () => {});
  };

  /**
   * A server may reject credentials while it starts. They count as revoked after a
   * `failureTimeout`.
   */
  #refused(error: Error): void {
    const now = performance.now();
    if (now - (this.#refusedSince ??= now) < this.failureTimeout) return;
    this.authError = error;
    void this.close();
  }

  async #follow(): Promise<void> {
    let guard: Disposable | undefined;
    for await (const status of this.nats.status()) {
      if (status.type === "error") {
        this.#incidents.warn("nats", `cannot use NATS: ${explainFailure(status.error)}`);
        if (refusesCredentials(status.error)) this.#refused(status.error);
      } else if (status.type === "staleConnection") dropSocket(this.nats);
      else if (status.type === "disconnect") {
        guard ??= catchResets();
        this.online = false;
        this.#fastApi?.abandon();
        this.#incidents.log("warn", `lost the connection to NATS at ${status.server}`);
      } else if (status.type === "reconnect" && !this.closed) {
        guard?.[Symbol.dispose]();
        guard = this.#refusedSince = undefined;
        this.#unanswered = 0;
        this.online = true;
        this.epoch++;
        this.#incidents.log("info", `reconnected to NATS at ${status.server}`);
        this.onReconnect?.();
      }
    }
    this.#stop();
    guard?.[Symbol.dispose]();
  }
}
