import { readFileSync } from "node:fs";
import process from "node:process";
import { checkServerIdentity, type ConnectionOptions, type TLSSocket } from "node:tls";
import pg from "pg";
import { findForgery } from "../../../../io/transport/forgery.ts";
import { type Parameters, SSL_MODES } from "./address.ts";
import { stateOf } from "./errors.ts";

const { PermissionDenied, TimedOut } = Deno.errors;

/** Whether each try has TLS, by `sslmode`. The others make one try, with it. */
const TRIES: Record<string, boolean[]> = {
  disable: [false],
  allow: [false, true],
  prefer: [true, false],
};
const NO_TLS = "The server does not support SSL connections";
/** The slowest upload that is not taken for a dead connection, in bytes a millisecond. */
const SLOWEST_UPLOAD = 250;

/**
 * So that the server soon ends the session, and the locks, of a client that has been cut off. No
 * guarantee depends on a session, which a pooler may swap between two statements.
 */
const SESSION = `SET tcp_keepalives_idle = 10; SET tcp_keepalives_interval = 3;
  SET tcp_keepalives_count = 3; SET default_transaction_isolation = 'read committed';
  SET bytea_output = 'hex'`;

/** One connection to the server. Once it is `broken` it is of no more use. */
export class PgConnection {
  broken = false;
  readonly #client: pg.Client;
  /** The names of the prepared statements, by their texts, if it may have any. */
  #statements: Map<string, string> | undefined = undefined;

  private constructor(client: pg.Client) {
    this.#client = client;
    client.on("error", () => this.destroy());
  }

  /** Connects as libpq does. `timeout` is for each try, unless the parameters have another. */
  static async open(given: Parameters, timeout: number): Promise<PgConnection> {
    const { PGHOST: host, PGPASSWORD: password, PGSSLMODE: sslmode, PGSSLROOTCERT: sslrootcert } =
      process.env;
    const parameters = { host, password, sslmode, sslrootcert, ...given };
    const mode = parameters.sslmode ||
      (parameters.sslrootcert === "system" ? "verify-full" : "prefer");
    if (!SSL_MODES.includes(mode)) throw new TypeError(`PGSSLMODE is ${JSON.stringify(mode)}`);
    const limit = 1000 * Number(parameters.connect_timeout) || timeout;
    let failure: unknown;
    for (const secure of parameters.host?.startsWith("/") ? [false] : TRIES[mode] ?? [true]) {
      const tls = secure && tlsFor(mode, parameters);
      const { client, checkBinding } = clientFor(parameters, tls);
      const connection = new PgConnection(client);
      try {
        await connection.#within(limit, client.connect());
        checkBinding();
        await connection.query(SESSION, undefined, limit);
        return connection;
      } catch (error) {
        const { stream } = client.connection;
        connection.destroy();
        if ((error as Error).message === NO_TLS) {
          failure ??= new Error(`the server has no TLS, which sslmode=${mode} asks for`);
          continue;
        }
        failure = error;
        // The other way may work if pg_hba.conf has refused this one, or if the handshake has failed.
        const isHandshake = "encrypted" in stream && stateOf(error) === undefined &&
          !(error instanceof TimedOut || error instanceof PermissionDenied);
        if (stateOf(error) !== "28000" && !isHandshake) break;
      }
    }
    throw failure;
  }

  /**
   * Closes and throws if the server is a replica, as it can be after a failover: its reads could be
   * behind. Statements are prepared from now on, unless a pooler is between, which would lose them.
   */
  async checkServer(timeout: number): Promise<void> {
    const sql = "SELECT txid_current(), pg_backend_pid() AS backend";
    try {
      const [{ backend }] = await this.query<{ backend: number }>(sql, undefined, timeout);
      // A pooler greets its clients with process ids of its own making.
      if (backend === this.#client.processID) this.#statements = new Map();
    } catch (error) {
      this.close();
      throw error;
    }
  }

  /** Gives the rows. Without `values`, the text may have several statements. */
  async query<Row>(text: string, values: unknown[] | undefined, timeout: number): Promise<Row[]> {
    const bytes = values?.reduce<number>((sum, each) => sum + ((each as string)?.length ?? 0), 0);
    const allowed = timeout + (bytes ?? 0) / SLOWEST_UPLOAD;
    const name = values && this.#statements?.getOrInsert(text, `troupe_${this.#statements.size}`);
    const request = this.#client.query({ name, text, values });
    return (await this.#within<{ rows: Row[] }>(allowed, request)).rows;
  }

  /** Says goodbye, and does not wait for an answer. */
  close(): void {
    if (!this.broken) void this.#client.end();
    this.broken = true;
  }

  destroy(): void {
    this.broken = true;
    this.#client.connection.stream.destroy();
  }

  /** Gives up if the server sends nothing for so long. */
  #within<T>(ms: number, request: Promise<T>): Promise<T> {
    const received = (): number => (this.#client.connection.stream as TLSSocket).bytesRead;
    let before = received();
    return new Promise((resolve, reject) => {
      const timer = setInterval(() => {
        if (before !== (before = received())) return;
        reject(new TimedOut(`the server has not answered for ${Math.round(ms)} ms`));
        this.destroy();
      }, ms);
      request.then(resolve, reject).finally(() => clearInterval(timer));
    });
  }
}

function clientFor(
  parameters: Parameters,
  ssl: ConnectionOptions | false,
): { client: pg.Client; checkBinding(): void } {
  const { host, port, user, dbname, options, application_name, channel_binding } = parameters;
  let bound = false;
  const checkBinding = (): void => {
    if (bound || channel_binding !== "require") return;
    throw new PermissionDenied("the server offers no channel binding, which the URL requires");
  };
  const client = new pg.Client({
    ...{ host, port: Number(port) || undefined, user, database: dbname, options, ssl },
    application_name,
    fallback_application_name: "troupe",
    enableChannelBinding: ssl !== false && channel_binding !== undefined &&
      channel_binding !== "disable",
    password(): string {
      checkBinding();
      if (parameters.password) return parameters.password;
      throw new PermissionDenied("the server asks for a password, and the URL has none");
    },
  });
  client.connection.on("authenticationSASL", ({ mechanisms }: { mechanisms: string[] }) => {
    bound = ssl !== false && mechanisms.includes("SCRAM-SHA-256-PLUS");
  });
  return { client, checkBinding };
}

function tlsFor(mode: string, { sslrootcert, sslcert, sslkey }: Parameters): ConnectionOptions {
  const read = (path: string | undefined): string | undefined =>
    path ? readFileSync(path, "utf8").replace(/^\ufeff/, "") : undefined;
  const isSystem = sslrootcert === "system";
  const ca = isSystem ? undefined : read(sslrootcert);
  // Anyone can get a certificate from a public authority, so only its name would tell.
  if (ca === undefined && mode !== "verify-full" && (isSystem || mode === "verify-ca")) {
    throw new TypeError(`sslmode=${mode} needs a file as sslrootcert here. Or use verify-full`);
  }
  if (ca?.includes("-----BEGIN CERTIFICATE-----") === false) {
    throw new TypeError("the file of sslrootcert has no certificate in PEM");
  }
  return {
    ca,
    cert: read(sslcert),
    key: read(sslkey),
    rejectUnauthorized: ca !== undefined || mode === "verify-full",
    checkServerIdentity: (host, peer) =>
      findForgery(peer, ca, "sslrootcert") ??
        (mode === "verify-full" ? checkServerIdentity(host, peer) : undefined),
  };
}
