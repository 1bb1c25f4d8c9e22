// What PostgreSQL's errors mean for whoever made the request, by their SQLSTATE.

import pg from "pg";

const { InvalidData, NotFound, PermissionDenied } = Deno.errors;

export const READ_ONLY = "the server is read-only, as a replica is. Connect to the primary";

/** The state of an error that the server has sent. */
export function stateOf(error: unknown): string | undefined {
  return error instanceof pg.DatabaseError ? (error as { code: string }).code : undefined;
}

/**
 * Whether it lost against another transaction, and may win next time: a failure to serialize, a
 * deadlock, a lock that took too long, or a row that the other has inserted.
 */
export function isConflict(error: unknown): boolean {
  return ["40001", "40P01", "55P03", "23505"].includes(stateOf(error)!);
}

/**
 * Whether the server or the connection is unfit for now: it is starting, stopping, out of connections
 * or has become a replica. Whatever does not come from the server comes from the way to it.
 */
export function isOutage(error: unknown): boolean {
  return /^(08|57P|53300|25006)/.test(stateOf(error) ?? "08");
}

/** Gives an error the class that the manual has for its cause. Its message follows a colon. */
export function explain(error: unknown): Error {
  const { code, message, errors } = error as Error & { code?: string; errors?: Error[] };
  // There is one for each of a host's addresses.
  if (errors?.length) return explain(errors[0]);
  switch (code) {
    case "28000":
    case "28P01":
    case "42501":
      return new PermissionDenied(message);
    case "25006":
      return new PermissionDenied(READ_ONLY);
    case "3D000":
      return new NotFound(`${message}. Make it with CREATE DATABASE`);
    case "3F000":
    case "42P01":
    case "42703":
    case "42883":
      return new InvalidData(`the store is damaged (${message})`);
    case "ECONNREFUSED":
      return new Deno.errors.ConnectionRefused(`the connection was refused (${message})`);
    case "ENOTFOUND":
      return new NotFound(`its host is unknown (${message})`);
    default:
      return error as Error;
  }
}
