/**
 * TCP, TLS, UDP, WebSockets, Unix sockets and files behind one interface. The URI picks the
 * transport, and a protocol turns its bytes into messages.
 *
 * ```ts
 * import { connect, serve } from "@troupe/actors/io";
 * import { lines } from "@troupe/actors/protocols";
 * import { assertEquals } from "@std/assert";
 *
 * await using server = await serve("tcp://127.0.0.1:0", {
 *   protocol: lines(),
 *   onMessage: (line, connection) => connection.send(line.toUpperCase()),
 * });
 *
 * await using client = await connect(server.address.uri, { protocol: lines() });
 * client.send("hello");
 * for await (const reply of client) {
 *   assertEquals(reply, "HELLO");
 *   break;
 * }
 * ```
 *
 * @module
 */

import "./deno_version.ts";
import "./stack_guard.ts";

export type { Address, Transport } from "./address.ts";
export type { HttpHandler, HttpOptions, HttpServer } from "./http_types.ts";
export { Socket } from "./socket.ts";
export { type UpgradeOptions, upgradeWebSocket, type WebSocketUpgrade } from "./server/upgrade.ts";
export { accept, adopt, connect, serve, watchFiles } from "./standalone.ts";
export type {
  ClientTlsOptions,
  PeerCertificate,
  ServerTlsOptions,
  TlsDetails,
} from "./tls_types.ts";
export type {
  AcceptOptions,
  CloseReason,
  Connection,
  ConnectionOptions,
  ConnectOptions,
  Listener,
  ReconnectOptions,
  ServeOptions,
  Server,
} from "./types.ts";
export type { FileChange, FileWatcher } from "./watch/watch_files.ts";
