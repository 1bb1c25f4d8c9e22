import {
  AuthorizationError,
  connect,
  type ConnectionOptions,
  credsAuthenticator,
  type NatsConnection,
  nkeyAuthenticator,
} from "@nats-io/transport-node";
import { messageOf } from "../../util/checks.ts";
import { type ClusterOptions, JOIN } from "../options.ts";
import type { Incidents } from "../remote/incidents.ts";
import { TICKS } from "../remote/link.ts";
import { catchResets, dropSocket } from "./client_faults.ts";

const DIAL_TIMEOUT = 5000;
const USER_INFO = /^(\w+:\/\/)?(.*)@/;

/** A node's connection to NATS, which redials for as long as it takes. */
export class Connection {
  readonly nats: NatsConnection;
  online = true;
  onReconnect: (() => void) | undefined = undefined;
  readonly #incidents: Incidents;

  private constructor(nats: NatsConnection, incidents: Incidents) {
    this.nats = nats;
    this.#incidents = incidents;
    void this.#follow();
  }

  static async open(
    options: ClusterOptions,
    failureTimeout: number,
    incidents: Incidents,
  ): Promise<Connection> {
    const given = [options.servers].flat();
    const servers = given.map((server) => server.replace(USER_INFO, "$1"));
    const insistsOnTls = servers.some((server) => server.startsWith("tls://"));
    using _guard = catchResets();
    try {
      const nats = await connect({
        ...credentialsOf(options, given),
        servers,
        name: options.name,
        tls: options.tls ?? (insistsOnTls ? {} : undefined),
        timeout: DIAL_TIMEOUT,
        maxReconnectAttempts: -1,
        reconnectTimeWait: failureTimeout / TICKS / 2,
        reconnectJitter: failureTimeout / TICKS / 2,
        reconnectJitterTLS: failureTimeout / TICKS / 2,
        // A server that has gone silent is left early enough to try another.
        pingInterval: failureTimeout / 5,
        maxPingOut: 2,
        noAsyncTraces: true,
      });
      return new Connection(nats, incidents);
    } catch (cause) {
      const problem = cause instanceof AuthorizationError
        ? "refused the credentials. Check user and pass, token, nkey or creds"
        : `cannot be reached: ${messageOf(cause)}`;
      throw new Error(`Cannot ${JOIN}: NATS at ${servers.join(", ")} ${problem}`, { cause });
    }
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

  /** Makes a request of NATS, and explains its failure. `action` follows "Cannot". */
  async attempt<T>(action: string, request: () => Promise<T>): Promise<T> {
    if (this.nats.isClosed()) throw new Error(`Cannot ${action}: this node has left the cluster`);
    if (!this.online) throw new Error(`Cannot ${action}: the connection to NATS is down`);
    try {
      return await request();
    } catch (cause) {
      throw new Error(`Cannot ${action}: NATS failed with "${messageOf(cause)}"`, { cause });
    }
  }

  /** Logs the failure of something that will be tried again. */
  warn(action: string, error: unknown): void {
    if (!this.online || this.nats.isClosed()) return;
    this.#incidents.warn("nats", `cannot ${action}: ${messageOf(error)}`);
  }

  async close(): Promise<void> {
    using _guard = catchResets();
    this.online = false;
    await this.nats.close();
  }

  async #follow(): Promise<void> {
    let guard: Disposable | undefined;
    for await (const status of this.nats.status()) {
      if (status.type === "error") this.warn("use NATS", status.error);
      else if (status.type === "staleConnection") dropSocket(this.nats);
      else if (status.type === "disconnect") {
        guard ??= catchResets();
        this.online = false;
        this.#incidents.log("warn", `lost the connection to NATS at ${status.server}`);
      } else if (status.type === "reconnect") {
        guard?.[Symbol.dispose]();
        guard = undefined;
        this.online = true;
        this.#incidents.log("info", `reconnected to NATS at ${status.server}`);
        this.onReconnect?.();
      }
    }
    this.online = false;
    guard?.[Symbol.dispose]();
  }
}

/** Options come before what a URL says, as in `nats://user:pass@host` or `nats://token@host`. */
function credentialsOf(options: ClusterOptions, servers: string[]): ConnectionOptions {
  const { user, pass, token, nkey, creds } = options;
  const bytesOf = (text: string): Uint8Array => new TextEncoder().encode(text);
  if (creds !== undefined) return { authenticator: credsAuthenticator(bytesOf(creds)) };
  if (nkey !== undefined) return { authenticator: nkeyAuthenticator(bytesOf(nkey.trim())) };
  const inUrl = servers.map((server) => USER_INFO.exec(server)?.[2]).find(Boolean);
  if ((user ?? token) !== undefined || inUrl === undefined) return { user, pass, token };
  const [first, ...rest] = inUrl.split(":").map(decodeURIComponent);
  return rest.length === 0 ? { token: first } : { user: first, pass: rest.join(":") };
}
