import { describe, messageOf, printable } from "../protocols/checks.ts";
import type { Address } from "./address.ts";

export const NEEDS_UNSTABLE =
  'add "unstable": ["net"] to your application\'s deno.json, or run with --unstable-net';

/** What `ready()` rejects with. A callback may let it escape without a warning. */
export class ClosedError extends Deno.errors.NotConnected {}

export function asError(thrown: unknown): Error {
  return thrown instanceof Error ? thrown : new Error(describe(thrown), { cause: thrown });
}

const permanent = new WeakSet<Error>();

/** Whether trying again cannot help until someone changes the set-up. */
export function isPermanent(error: unknown): boolean {
  return error instanceof Error && permanent.has(error);
}

export function asPermanent(error: Error): Error {
  permanent.add(error);
  return error;
}

const explained = new WeakSet<Error>();

/** Whether an error's message is enough, so that its stack and causes would only fill a log. */
export function isExplained(error: unknown): boolean {
  return error instanceof Error && explained.has(error);
}

const CLASS_BY_CODE: Record<string, string> = {
  EADDRINUSE: "AddrInUse",
  EADDRNOTAVAIL: "AddrNotAvailable",
  EACCES: "PermissionDenied",
};

/** Restates a system error with its remedy. It keeps its class from `Deno.errors`. */
export function explain(action: string, address: Address, cause: unknown): Error {
  const original = asError(cause);
  const name = CLASS_BY_CODE[(original as { code?: string }).code ?? ""] ?? original.name;
  const advice = advise(name, original.message, address);
  const Class = (Deno.errors as unknown as Record<string, ErrorConstructor>)[name] ?? Error;
  const error = withCause(new Class(`Cannot ${action} ${address.uri}: ${advice}`), cause);
  if (["NotCapable", "InvalidData"].includes(name) || isPermanent(cause)) permanent.add(error);
  explained.add(error);
  return error;
}

function advise(name: string, message: string, { transport, hostname, path }: Address): string {
  const isNetwork = hostname !== "";
  switch (name) {
    case "NotCapable":
      if (transport === "unix") {
        return "permission is missing; run with --allow-read, --allow-write and --allow-net";
      }
      return `permission is missing. ${printable(message)}`;
    case "PermissionDenied":
      return isNetwork
        ? "the system denies it; a port below 1024 needs privileges, so choose a higher one"
        : "the system denies it; check the owner and mode of the file and its directory";
    case "AddrInUse":
      return isNetwork
        ? "the port is already in use; stop what holds it, or choose another (0 picks a free one)"
        : "the path is already in use; stop what holds it, or remove the file if it is left over";
    case "AddrNotAvailable":
      return `${hostname} is not an address of this machine; use 127.0.0.1, or 0.0.0.0 for all`;
    case "ConnectionRefused":
      return "the connection was refused; check that a server listens there";
    case "NotFound":
      return `${describe(path)} or its directory does not exist; check the path`;
    case "UnexpectedEof":
      return "the peer hung up during the TLS handshake; check that it speaks TLS, has room for " +
        "another connection, and accepts our certificate";
    case "IsADirectory":
      return "it is a directory; name a file";
  }
  if (/failed to lookup address|ENOTFOUND|EAI_AGAIN/.test(message)) {
    return `the host name ${describe(hostname)} was not found; check its spelling and your DNS`;
  }
  if (isOutOfFiles(message)) return "too many files are open; raise the limit (ulimit -n)";
  if (/SUN_LEN/.test(message)) return "the path is too long for a socket; keep it under 104 bytes";
  return printable(message);
}

export function isOutOfFiles(message: string): boolean {
  return /Too many open files/i.test(message);
}

const TLS_ADVICE: [RegExp, string][] = [
  [
    /NoApplicationProtocol|doesn't support any known protocol/,
    "the two sides share no application protocol; check tls.alpnProtocols on both",
  ],
  [/CertificateRequired/, "the server requires a certificate; pass tls: { cert, key }"],
  [/peer sent no certificates/, "the client has no certificate; give it tls: { cert, key }"],
  [
    /ProtocolVersion|peer is incompatible|HandshakeFailure/,
    "the two sides share no TLS version or cipher; check tls.minVersion on both",
  ],
  [
    /fatal alert: (UnknownCA|\w*Certificate)/,
    "the peer refused our certificate; see its error for why",
  ],
  [/corrupt message/, "the peer does not speak TLS; use stcp:// on both sides, or tcp:// on both"],
];

/** Restates a fault that the TLS codec found, with its remedy. */
export function explainTls(cause: Error): Error {
  const advice = TLS_ADVICE.find(([pattern]) => pattern.test(cause.message))?.[1];
  const detail = printable(cause.message);
  return withCause(new Deno.errors.InvalidData(advice ? `${advice} (${detail})` : detail), cause);
}

/** The classes of `Deno.errors` take no options. */
export function withCause<T extends Error>(error: T, cause: unknown): T {
  return Object.defineProperty(error, "cause", {
    value: cause,
    writable: true,
    configurable: true,
  });
}

export function timedOut(what: string, option: string, limit: number): Error {
  return new Deno.errors.TimedOut(
    `${what} timed out after ${limit} ms; raise ${option} to allow more`,
  );
}

export function failure(what: string, error: unknown): string {
  return `${what}: ${printable(messageOf(error))}`;
}

export function closeQuietly(handle: { close(): void }): void {
  try {
    handle.close();
  } catch {
    // It was closed already.
  }
}
