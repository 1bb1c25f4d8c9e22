import { checkProtocol, describe } from "../protocols/checks.ts";
import { type Address, isWebSocket } from "./address.ts";
import { isExplained } from "./errors.ts";
import type { Owner } from "./owner.ts";
import type { ConnectionOptions } from "./types.ts";

/** How long an owner that stops, or a server that closes, waits for a connection to flush. */
export const SHUTDOWN_TIMEOUT = 5000;
export const CLOSE_TIMEOUT = 30_000;

export const LONGEST_TIMER = 2 ** 31 - 1;
const WARNINGS_PER_WINDOW = 10;
const WARNING_WINDOW = 10_000;

export const CONNECTION_OPTIONS = [
  "protocol",
  "onOpen",
  "onMessage",
  "onIdle",
  "onClose",
  "idleTimeout",
  "maxUnsent",
  "closeTimeout",
];
export const ACCEPT_OPTIONS = [
  "tls",
  "reusePort",
  "keepAlive",
  "maxConnections",
  "handshakeTimeout",
  "origins",
  "subprotocols",
];

export type Warn = (message: string, error?: unknown) => void;

/** Checked options with their defaults, shared by all connections of a server. */
export interface ConnectionConfig<In, Out> extends ConnectionOptions<In, Out> {
  readonly owner: Owner;
  readonly warn: Warn;
  readonly idleTimeout: number;
  readonly maxUnsent: number;
  readonly closeTimeout: number;
  readonly handshakeTimeout: number;
}

export function configOf<In, Out>(
  owner: Owner,
  options: ConnectionOptions<In, Out> & { handshakeTimeout?: number },
  { idleTimeout = Infinity, maxUnsent = 64 * 1024 * 1024 } = {},
): ConnectionConfig<In, Out> {
  if (options?.protocol === undefined) {
    throw new TypeError("Cannot open a connection without a protocol: pass { protocol: lines() }");
  }
  const { protocol, onOpen, onMessage, onIdle, onClose } = options;
  checkProtocol(protocol);
  for (const [name, callback] of Object.entries({ onOpen, onMessage, onIdle, onClose })) {
    if (callback !== undefined) checkCallback(name, callback);
  }
  if (onIdle !== undefined && options.idleTimeout === undefined && idleTimeout === Infinity) {
    throw new TypeError(
      "Cannot use onIdle without idleTimeout: it would never run; if setIdleTimeout() is to set " +
        "one later, pass Infinity",
    );
  }
  return {
    owner,
    warn: throttledWarn(owner),
    protocol,
    onOpen: onOpen?.bind(options),
    onMessage: onMessage?.bind(options),
    onIdle: onIdle?.bind(options),
    onClose: onClose?.bind(options),
    idleTimeout: duration("idleTimeout", options.idleTimeout ?? idleTimeout),
    maxUnsent: count("maxUnsent", options.maxUnsent ?? maxUnsent),
    closeTimeout: duration("closeTimeout", options.closeTimeout ?? CLOSE_TIMEOUT),
    handshakeTimeout: handshakeTimeoutOf(options),
  };
}

export function handshakeTimeoutOf(options: { handshakeTimeout?: number }): number {
  return duration("handshakeTimeout", options.handshakeTimeout ?? 10_000);
}

export function badOption(name: string, value: unknown, wanted: string): string {
  return `Cannot use ${describe(value)} as ${name}: it must be ${wanted}`;
}

export function checkCallback(name: string, value: unknown): void {
  if (typeof value !== "function") throw new TypeError(badOption(name, value, "a function"));
}

export function flag(name: string, value: unknown = false): boolean {
  if (typeof value === "boolean") return value;
  throw new TypeError(badOption(name, value, "true or false"));
}

export function duration(name: string, value: number): number {
  if (value === Infinity || (typeof value === "number" && value > 0 && value <= LONGEST_TIMER)) {
    return value;
  }
  throw new RangeError(
    badOption(name, value, `milliseconds above 0 and up to ${LONGEST_TIMER}, or Infinity`),
  );
}

export function count(name: string, value: number): number {
  if (value === Infinity || (Number.isInteger(value) && value > 0)) return value;
  throw new RangeError(badOption(name, value, "a whole number above 0, or Infinity"));
}

export function subprotocolsOf(names: readonly string[] = []): string[] {
  const isToken = (name: unknown) => typeof name === "string" && /^[\w!#$%&'*+.^`|~-]+$/.test(name);
  if (Array.isArray(names) && names.every(isToken)) return [...new Set(names)];
  throw new TypeError(
    badOption("subprotocols", names, 'an array of names without spaces or commas, as ["mqtt"]'),
  );
}

export function refuseWebSocketOptions<Options>(
  action: string,
  address: Address,
  options: Options,
  names: (keyof Options & string)[],
): void {
  const given = names.find((name) => options[name] !== undefined);
  if (given === undefined || isWebSocket(address)) return;
  throw new TypeError(
    `Cannot ${action} ${address.uri} with ${given}: that is for ws:// and wss:// only`,
  );
}

export type TimerId = ReturnType<typeof setTimeout> | undefined;

/** `setTimeout` would take Infinity to mean at once. */
export function startTimer(delay: number, callback: () => void): TimerId {
  return delay === Infinity ? undefined : setTimeout(callback, delay);
}

/** Rate-limits warnings. Peers cause most of them, and must not be able to flood the log. */
export function throttledWarn(owner: Owner): Warn {
  let windowEnd = 0;
  let given = 0;
  let withheld = 0;
  return (message, error) => {
    const now = performance.now();
    if (now >= windowEnd) {
      windowEnd = now + WARNING_WINDOW;
      given = 0;
    }
    if (++given > WARNINGS_PER_WINDOW) {
      withheld++;
      return;
    }
    const line = withheld > 0 ? `${message} (${withheld} warnings were left out)` : message;
    owner.warn(line, isExplained(error) ? undefined : error);
    withheld = 0;
  };
}
