// The two ways in which a session gives up its stream: to TLS, and to another connection.

import type { Address } from "../address.ts";
import type { ClientTlsOptions, ServerTlsOptions } from "../tls_types.ts";
import { isDatagramStream, type Secure } from "../transport/stream.ts";
import { prepareClientTls, prepareServerTls } from "../transport/tls_options.ts";
import { closedError } from "./causes.ts";
import type { Session } from "./session.ts";

const ACTION = "start TLS with";

/** Why `startTls` cannot begin on a session, if it cannot. */
export function whyNoTls<In, Out>(session: Session<In, Out>): Error | undefined {
  const { stream, canSend, isUpgrading, cause, writeFailure } = session;
  const { transport, uri } = stream.remoteAddress;
  if (stream.tls !== undefined || isUpgrading) {
    return new TypeError(`Cannot ${ACTION} ${uri}: it has TLS already`);
  }
  if (transport !== "tcp") return new TypeError(`Cannot ${ACTION} ${uri}: that is for tcp:// only`);
  if (!canSend) return closedError(ACTION, stream, cause ?? writeFailure);
}

/** Why `release` cannot begin on a session, if it cannot. */
export function whyNoRelease<In, Out>(session: Session<In, Out>): Error | undefined {
  const { stream, canSend, isUpgrading, cause, writeFailure } = session;
  const { transport, uri } = stream.remoteAddress;
  if (transport === "file" || isDatagramStream(stream)) {
    return new TypeError(`Cannot release ${uri}: files and datagrams have no sockets`);
  }
  if (isUpgrading) return new TypeError(`Cannot release ${uri}: await startTls() first`);
  if (!canSend) return closedError("release", stream, cause ?? writeFailure);
}

/** @param dialed Set for a client, whose host name is what the certificate must be for. */
export function prepareTls(
  { remoteAddress }: { remoteAddress: Address },
  dialed: Address | undefined,
  tls: ClientTlsOptions | ServerTlsOptions | undefined,
): Promise<Secure> {
  return dialed === undefined
    ? prepareServerTls(ACTION, remoteAddress, tls as ServerTlsOptions | undefined)
    : prepareClientTls(ACTION, dialed, tls);
}
