// A connection URL, read as libpq reads it. No error here may show any of it: it has a password.

import { Buffer } from "node:buffer";
import { checkOptions, refuse } from "../../../util/checks.ts";

const ACTION = "use PostgreSQL";
const FORM =
  /^postgres(?:ql)?:\/\/(?:([^:/]*)(?::([^/]*))?@)?(\[[^\]@]*\]|[^:/?@]*)(?::(\d*))?(?:\/([^?@]*))?(?:\?([^@]*))?$/i;
/** PostgreSQL would cut a longer name off. */
const MAX_SCHEMA_BYTES = 63;
const DEFAULT_OUTAGE_TIMEOUT = 20_000;
const LEAST_OUTAGE_TIMEOUT = 1000;

export const SSL_MODES = ["disable", "allow", "prefer", "require", "verify-ca", "verify-full"];

/** The parameters that are understood, each with its values if it has only a few. */
const PARAMETERS = {
  host: undefined,
  port: undefined,
  dbname: undefined,
  user: undefined,
  password: undefined,
  options: undefined,
  application_name: undefined,
  connect_timeout: undefined,
  sslmode: SSL_MODES,
  sslrootcert: undefined,
  sslcert: undefined,
  sslkey: undefined,
  channel_binding: ["disable", "prefer", "require"],
  target_session_attrs: ["any", "read-write", "primary"],
};

export type Parameters = { [Name in keyof typeof PARAMETERS]?: string };

/** The options of `postgres`. */
export interface PostgresOptions {
  /** Where its tables are. It is made if need be, and several names may share it. Default "troupe". */
  readonly schema?: string;
  /**
   * Milliseconds for which loads and commits wait for a server that is away, before they fail: 1,000
   * or more, or `Infinity`. Default 20,000.
   */
  readonly outageTimeout?: number;
}

/** All that it takes to reach a store. */
export interface Address extends Required<PostgresOptions> {
  readonly parameters: Parameters;
}

export function addressOf(url: unknown, options: PostgresOptions): Address {
  const parameters = parametersOf(url);
  if (typeof options === "string") fail("the second argument must be an object of options");
  checkOptions(ACTION, options, ["schema", "outageTimeout"]);
  const { schema = "troupe", outageTimeout = DEFAULT_OUTAGE_TIMEOUT } = options;
  const isText = typeof schema === "string" && /^[^\0]+$/.test(schema) && schema.isWellFormed();
  if (!isText || Buffer.byteLength(schema) > MAX_SCHEMA_BYTES) {
    refuse(ACTION, "schema", schema, `text of 1 to ${MAX_SCHEMA_BYTES} bytes`);
  }
  if (typeof outageTimeout !== "number" || !(outageTimeout >= LEAST_OUTAGE_TIMEOUT)) {
    refuse(ACTION, "outageTimeout", outageTimeout, `${LEAST_OUTAGE_TIMEOUT} or more milliseconds`);
  }
  return { parameters, schema, outageTimeout };
}

/** The server and the database, as a URL without credentials. */
export function locationOf({ parameters: { host = "", port, dbname = "" } }: Address): string {
  const server = host.includes(":") ? `[${host}]` : encodeURIComponent(host);
  return `postgres://${server}${host && port ? `:${port}` : ""}/${encodeURIComponent(dbname)}`;
}

function parametersOf(url: unknown): Parameters {
  if (typeof url !== "string" && !(url instanceof URL)) {
    fail(`the URL is ${url === undefined ? "undefined" : "no string"}, and must be a string`);
  }
  const [, user, password, host, port, dbname, query = ""] = FORM.exec(String(url).trim()) ?? fail(
    "the URL must have the form postgres://user:password@host:port/database, with one host. " +
      'Write a "/" in the password as %2F, and an "@" after it as %40',
  );
  // libpq would take the rest of that password for the host, which errors show.
  if (/[?&]password=/.test(`${user}:${password}`)) fail('write an "@" in a parameter as %40');
  const given = [
    ...Object.entries({ user, password, host: host.replace(/^\[(.*)\]$/, "$1"), port, dbname }),
    ...query.split("&").filter(Boolean).map((pair) => pair.split(/=(.*)/s)),
  ];
  const parameters: Record<string, string> = {};
  for (const [name, encoded] of given) {
    if (!Object.hasOwn(PARAMETERS, name)) {
      // What follows an "&" in a password would pass for a parameter.
      const which = query.includes("password=") ? "a parameter" : JSON.stringify(name);
      fail(`the URL has ${which}, which is not among ${Object.keys(PARAMETERS).join(", ")}`);
    }
    if (encoded) parameters[name] = valueOf(name as keyof Parameters, encoded);
  }
  if (parameters.host?.includes(",")) fail("the URL has several hosts, and must have one");
  return parameters;
}

function valueOf(name: keyof Parameters, encoded: string): string {
  let value: string;
  try {
    value = decodeURIComponent(encoded);
  } catch {
    fail(`the URL's ${name} has a "%" that starts no character. Write it as %25`);
  }
  const choices = PARAMETERS[name];
  if (value.includes("\0")) fail(`the URL's ${name} has a NUL`);
  if (choices?.includes(value) === false) fail(`${name} must be one of ${choices.join(", ")}`);
  if ((name === "port" || name === "connect_timeout") && !(/^\d+$/.test(value) && +value < 65536)) {
    fail(`the URL's ${name} must be a whole number below 65536`);
  }
  return value;
}

function fail(problem: string): never {
  throw new TypeError(`Cannot ${ACTION}: ${problem}`);
}
