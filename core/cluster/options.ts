import { checkLimit, checkOptions, refuse } from "../util/checks.ts";

const MIN_FAILURE_TIMEOUT = 500;
const MAX_FAILURE_TIMEOUT = 3_600_000;
const MAX_NODE_NAME = 128;
const SECRETS = ["user", "pass", "token", "nkey", "creds"] as const;
const OPTIONS = [
  "servers",
  "name",
  "namespace",
  ...SECRETS,
  "tls",
  "failureTimeout",
  "bufferLimit",
  "replicas",
];

/** Certificates for NATS, as PEM text. */
export interface ClusterTlsOptions {
  /** The authorities to trust, in place of the system's. */
  readonly ca?: string;
  /** This node's certificate, for a server that verifies its clients. */
  readonly cert?: string;
  /** The key of `cert`. */
  readonly key?: string;
  /** Starts TLS before the server's greeting, for a server with `handshake_first`. */
  readonly handshakeFirst?: boolean;
}

/** How a node reaches NATS, and how it behaves in the cluster. */
export interface ClusterOptions {
  /** One or more NATS servers with JetStream, such as `"nats://127.0.0.1:4222"`. */
  readonly servers: string | readonly string[];
  /** What logs, errors and `nodes()` call this node. It need not be unique. */
  readonly name: string;
  /** Keeps clusters that share a NATS account apart. Default `"default"`. */
  readonly namespace?: string;
  /** The NATS user. */
  readonly user?: string;
  /** That user's password. */
  readonly pass?: string;
  /** A NATS token. */
  readonly token?: string;
  /** The seed of a NATS NKey. */
  readonly nkey?: string;
  /** The text of a NATS `.creds` file. */
  readonly creds?: string;
  /** Insists on TLS, as a `tls://` server does. `{}` trusts the system's authorities. */
  readonly tls?: ClusterTlsOptions;
  /**
   * Milliseconds of silence after which a node is unreachable and its names are free. The first
   * node of a namespace sets it for all. Default 5,000; with `replicas` above 1, 20,000, so that
   * names outlast the election of a JetStream leader.
   */
  readonly failureTimeout?: number;
  /** Bytes of mail that may wait for each other node; more are dead letters. Default 64 MiB. */
  readonly bufferLimit?: number;
  /** Copies that JetStream keeps of the names, queues and entities that this node makes. Default 1. */
  readonly replicas?: number;
}

export const JOIN = "join the cluster";

/** Never shows a secret, even a wrong one. */
export function checkClusterOptions(options: ClusterOptions): void {
  checkSecretOptions(JOIN, options, OPTIONS);
  if (options.tls !== undefined) {
    checkSecretOptions(`${JOIN} with tls`, options.tls, ["ca", "cert", "key", "handshakeFirst"]);
  }
  const { servers, name, failureTimeout, bufferLimit, replicas } = options;
  const list = [servers].flat();
  if (list.length === 0 || list.some((server) => typeof server !== "string" || server === "")) {
    throw new TypeError(`Cannot ${JOIN}: servers must be one or more like "nats://host:4222"`);
  }
  if (typeof name !== "string" || name === "" || name.length > MAX_NODE_NAME) {
    refuse(JOIN, "name", name, `text of 1 to ${MAX_NODE_NAME} characters`);
  }
  for (const secret of SECRETS) {
    if (options[secret] === undefined || typeof options[secret] === "string") continue;
    throw new TypeError(`Cannot ${JOIN}: ${secret} must be a string`);
  }
  if (failureTimeout !== undefined) {
    checkLimit(JOIN, "failureTimeout", failureTimeout, MIN_FAILURE_TIMEOUT);
    if (failureTimeout > MAX_FAILURE_TIMEOUT) {
      refuse(JOIN, "failureTimeout", failureTimeout, `at most ${MAX_FAILURE_TIMEOUT}`);
    }
  }
  if (bufferLimit !== undefined) checkLimit(JOIN, "bufferLimit", bufferLimit, 1);
  if (replicas !== undefined) checkLimit(JOIN, "replicas", replicas, 1);
}

/** Does not show a value that is no object, since it may be a URL with a password, or a key. */
function checkSecretOptions(action: string, options: unknown, known: string[]): void {
  if (typeof options !== "object" || options === null || Array.isArray(options)) {
    throw new TypeError(
      `Cannot ${action}: the options must be an object, with any of ${known.join(", ")}`,
    );
  }
  checkOptions(action, options, known);
}
