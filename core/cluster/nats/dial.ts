// How a connection to NATS is made: the credentials, TLS, and which server is tried next.

import {
  AuthorizationError,
  connect,
  type ConnectionOptions,
  credsAuthenticator,
  type NatsConnection,
  nkeyAuthenticator,
  TimeoutError,
} from "@nats-io/transport-node";
import { checkServerIdentity, type PeerCertificate } from "node:tls";
import { findForgery } from "../../../io/transport/forgery.ts";
import { messageOf } from "../../util/checks.ts";
import { type ClusterOptions, type ClusterTlsOptions, JOIN } from "../options.ts";
import { catchResets } from "./client_faults.ts";

const DIAL_TIMEOUT = 5000;
const USER_INFO = /^(\w+:\/\/)?(.*)@/;

/** Whether NATS turned the credentials down. It reports a slow handshake with the same class. */
export function refusesCredentials(error: unknown): boolean {
  return error instanceof Error && (error.name === "UserAuthenticationExpiredError" ||
    error instanceof AuthorizationError && !/timeout/i.test(error.message));
}

/** Opens a connection that redials for ever. `pause` gives the wait between two tries of a server. */
export async function dial(options: ClusterOptions, pause: () => number): Promise<NatsConnection> {
  const given = [options.servers].flat();
  const servers = given.map((server) => server.replace(USER_INFO, "$1"));
  const insistsOnTls = options.tls !== undefined || servers.some((url) => url.startsWith("tls://"));
  const handshakes = new Handshakes();
  const open = (tls: ClusterTlsOptions | undefined): Promise<NatsConnection> =>
    connect({
      ...credentialsOf(options, given),
      servers,
      name: options.name,
      tls: tls && handshakes.optionsFor(tls),
      timeout: DIAL_TIMEOUT,
      maxReconnectAttempts: -1,
      reconnectDelayHandler: pause,
      // The client would begin with the server just lost, which if frozen costs a whole time-out.
      reconnectToServer(pool) {
        const next = pool.reduce((a, b) => b.lastConnect < a.lastConnect ? b : a);
        handshakes.host = next.hostname;
        return next;
      },
      // Otherwise the client gives up for good at its second authentication error.
      ignoreAuthErrorAbort: true,
      noAsyncTraces: true,
    });
  using _guard = catchResets((alert) => handshakes.alert = alert);
  try {
    if (insistsOnTls) return await open(options.tls ?? {});
    // A server may require TLS, and an IP address is verified correctly only if TLS was requested.
    return await open({}).catch((error) => {
      if (handshakes.begun) throw error;
      return open(undefined);
    });
  } catch (cause) {
    const problem = diagnose(cause, handshakes, options.tls);
    throw new Error(`Cannot ${JOIN}: NATS at ${servers.join(", ")} ${problem}`, { cause });
  }
}

/** The client names no host to TLS when it dials an IP address, so "localhost" would be checked. */
class Handshakes {
  /** The server that is being dialled. */
  host = "";
  begun = false;
  verified = false;
  alert: Error | undefined = undefined;

  /** The client copies these into the options of `tls.connect` at each handshake. */
  optionsFor(tls: ClusterTlsOptions): ClusterTlsOptions {
    const check = (name: string, cert: PeerCertificate): Error | undefined => {
      const problem = findForgery(cert, tls.ca) ?? checkServerIdentity(name, cert);
      this.verified ||= problem === undefined;
      return problem;
    };
    const options = { ...tls, checkServerIdentity: check };
    return Object.defineProperty(options, "host", {
      enumerable: true,
      get: () => {
        this.begun = true;
        return this.host;
      },
    });
  }
}

function diagnose(
  cause: unknown,
  { verified, alert }: Handshakes,
  tls: ClusterTlsOptions | undefined,
): string {
  if (refusesCredentials(cause)) {
    return "refused the credentials. Check user and pass, token, nkey or creds";
  }
  // In TLS 1.3 a client is refused after its handshake, and the NATS client overlooks that.
  if (verified && (alert !== undefined || cause instanceof TimeoutError)) {
    const [reason, remedy] = tls?.cert === undefined
      ? ["requires a", "Give"]
      : ["refuses the", "Check"];
    return `went no further than the TLS handshake${alert ? ` (${alert.message})` : ""}, as when ` +
      `it ${reason} client certificate. ${remedy} tls.cert and tls.key`;
  }
  return `cannot be reached: ${messageOf(cause)}`;
}

/** Options come before what a URL says, as in `nats://user:pass@host` or `nats://token@host`. */
function credentialsOf(options: ClusterOptions, servers: string[]): ConnectionOptions {
  const { user, pass, token, nkey, creds } = options;
  const bytesOf = (text: string): Uint8Array => new TextEncoder().encode(text);
  if (creds !== undefined) {
    // The client knows only Unix's line ends, and wants one after the last line.
    return { authenticator: credsAuthenticator(bytesOf(`${creds.replace(/\s*[\r\n]/g, "\n")}\n`)) };
  }
  if (nkey !== undefined) return { authenticator: nkeyAuthenticator(bytesOf(nkey.trim())) };
  const inUrl = servers.map((server) => USER_INFO.exec(server)?.[2]).find(Boolean);
  if ((user ?? token) !== undefined || inUrl === undefined) return { user, pass, token };
  const [first, ...rest] = inUrl.split(":").map(decodeURIComponent);
  return rest.length === 0 ? { token: first } : { user: first, pass: rest.join(":") };
}
