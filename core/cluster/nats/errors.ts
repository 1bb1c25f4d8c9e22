// What NATS's errors mean for whoever made the request.

import { JetStreamApiCodes, JetStreamApiError } from "@nats-io/jetstream";
import { InvalidArgumentError, PermissionViolationError } from "@nats-io/transport-node";
import { messageOf } from "../../util/checks.ts";

/** JetStream's `err_code`s, as the server's errors.json lists them. */
export const Code = {
  ...JetStreamApiCodes,
  AccountFull: 10002,
  NoPeers: 10005,
  ClusterUnavailable: 10008,
  NotLeader: 10009,
  ServerFull: 10023,
  NoMemoryToReserve: 10028,
  NoStorageToReserve: 10047,
  StreamNameInUse: 10058,
  ReplicaBehind: 10063,
  StoreFailed: 10077,
  MaxBytesRequired: 10113,
  StreamOffline: 10118,
  MaxAckPendingTooHigh: 10121,
  MaxBytesTooHigh: 10122,
  DuplicateInFlight: 10158,
  RevisionNotReady: 10163,
  WriteInFlight: 10164,
  TooManyRequests: 10167,
} as const;

const TRANSIENT: number[] = [
  Code.ClusterUnavailable,
  Code.NotLeader,
  Code.ReplicaBehind,
  Code.StreamOffline,
  Code.DuplicateInFlight,
  Code.RevisionNotReady,
  Code.WriteInFlight,
  Code.TooManyRequests,
  // The retry recreates a missing stream or consumer.
  Code.StreamNotFound,
  Code.ConsumerNotFound,
];

/** A failure that this node has detected itself, and that a retry would not fix. */
export class PermanentError extends Error {}

/** This node has held a message back, to keep a limit on storage. */
export class NoRoomError extends PermanentError {}

/** Whether JetStream answered with one of these codes. */
export function hasCode(error: unknown, ...codes: number[]): boolean {
  const answer = causeOf(error, JetStreamApiError);
  return answer !== undefined && codes.includes(answer.code);
}

/** Whether a write failed because the entry had changed. */
export function isConflict(error: unknown): boolean {
  return hasCode(error, Code.StreamWrongLastSequence);
}

/** The revision that a conflict says the entry has. */
export function revisionIn(conflict: unknown): number | undefined {
  const digits = /: (\d+)$/.exec(messageOf(conflict))?.[1];
  return digits === undefined ? undefined : Number(digits);
}

/** Whether the storage of the server or the account is used up. */
export function isFull(error: unknown): boolean {
  return hasCode(error, Code.ServerFull, Code.AccountFull);
}

/** Whether a message was not stored because of any limit on storage. */
export function isOutOfRoom(error: unknown): boolean {
  return error instanceof NoRoomError || isFull(error) ||
    hasCode(error, Code.StoreFailed) && messageOf(error).includes("maximum");
}

/** Whether a retry may succeed. That includes a time-out, which is how an election appears. */
export function isTransient(error: unknown): boolean {
  const answer = causeOf(error, JetStreamApiError);
  if (answer === undefined) {
    return [PermanentError, PermissionViolationError, InvalidArgumentError].every((Class) =>
      causeOf<Error>(error, Class) === undefined
    );
  }
  // Raft's own errors, such as "not leader", have no code.
  if (!answer.code) return answer.status === 503 || answer.status === 429;
  if (answer.code === Code.StoreFailed) return answer.message.includes("closed");
  return TRANSIENT.includes(answer.code);
}

/** Says what went wrong, and where that is known, what to do. It follows a colon. */
export function explainFailure(error: unknown): string {
  if (error instanceof PermanentError) return error.message;
  const denied = causeOf(error, PermissionViolationError);
  if (denied !== undefined) {
    const verb = denied.operation === "publish" ? "publish" : "subscribe";
    return `this NATS user may not ${verb} to ${denied.subject}`;
  }
  // The client says this whenever nobody listens on a subject.
  if ((error as Error | undefined)?.name === "JetStreamNotEnabled") {
    return "JetStream does not answer. It is electing a leader, or is not enabled (nats-server -js)";
  }
  const hint = hasCode(error, Code.NoPeers)
    ? ". To make a stream, as many servers as it has replicas must be up, with room for it"
    : "";
  return `NATS failed with "${messageOf(error)}"${hint}`;
}

function causeOf<T>(error: unknown, Class: abstract new (...args: never[]) => T): T | undefined {
  for (; error instanceof Error; error = error.cause) if (error instanceof Class) return error;
}
