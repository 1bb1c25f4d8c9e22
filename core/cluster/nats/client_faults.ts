// Workarounds for two bugs in the socket handling of the NATS client, version 3.4.

import type { NatsConnection } from "@nats-io/transport-node";
import { setImmediate } from "node:timers";

/**
 * When the client lets go of a socket, it removes its error listener even if a reset or a TLS alert
 * is about to be reported, and that ends the process. This catches them until it is disposed of.
 */
export function catchResets(onAlert?: (alert: Error) => void): Disposable {
  const listener = (event: ErrorEvent): void => {
    const { code, syscall } = event.error ?? {};
    const isAlert = /^ERR_SSL_.*_ALERT_/.test(code);
    if (isAlert) onAlert?.(event.error);
    if (isAlert || syscall !== undefined && (code === "ECONNRESET" || code === "EPIPE")) {
      event.preventDefault();
    }
  };
  addEventListener("error", listener);
  return {
    [Symbol.dispose]: () => void setImmediate(() => removeEventListener("error", listener)),
  };
}

/** The client flushes a silent connection before it redials, and so may wait for ever. */
export function dropSocket(nats: NatsConnection): void {
  const client = nats as { protocol?: { transport?: { socket?: { destroy(): void } } } };
  client.protocol?.transport?.socket?.destroy();
}
