import { checkOptions } from "../../protocols/checks.ts";
import { Acceptor } from "./acceptor.ts";
import { type Address, parseUri } from "../address.ts";
import { checkListenOptions } from "./bind.ts";
import { bindDatagram, isDatagram } from "../transport/datagram_socket.ts";
import { explain } from "../errors.ts";
import type { ByteStream, DatagramStream } from "../transport/stream.ts";
import { LiveConnection } from "../connection/live_connection.ts";
import { type ListenerParts, LiveListener } from "./live_listener.ts";
import type { Owner } from "../owner.ts";
import { DatagramPeer } from "../transport/datagram_peer.ts";
import {
  ACCEPT_OPTIONS,
  configOf,
  CONNECTION_OPTIONS,
  type ConnectionConfig,
  count,
} from "../options.ts";
import type { ServeOptions, Server } from "../types.ts";

const SERVE_OPTIONS = [...CONNECTION_OPTIONS, ...ACCEPT_OPTIONS, "datagram"];

export async function serveFor<In, Out>(
  owner: Owner,
  uri: string | URL,
  options: ServeOptions<In, Out>,
): Promise<Server<In, Out>> {
  const address = parseUri("listen on", uri);
  const datagram = isDatagram("listen on", address, options?.datagram);
  const config = configOf(owner, options, datagram ? { idleTimeout: 60_000 } : {});
  checkOptions(`listen on ${address.uri}`, options, SERVE_OPTIONS);
  checkListenOptions(address, options);
  if (datagram) return await serveDatagrams(address, config, options);

  const acceptor = await Acceptor.bind(address, options);
  const server = new LiveServer(config, acceptor);
  acceptor.run({
    onStream: (stream) => server.admit(stream)?.start(),
    onLost: (error) => server.lose(error),
    warn: config.warn,
  });
  return server;
}

class LiveServer<In, Out> extends LiveListener implements Server<In, Out> {
  readonly connections: Set<LiveConnection<In, Out>>;
  readonly #config: ConnectionConfig<In, Out>;
  readonly #connectionTo: ((peer: Address) => LiveConnection<In, Out> | undefined) | undefined;
  readonly #hooks = { onEnded: (ended: LiveConnection<In, Out>) => this.connections.delete(ended) };

  constructor(
    config: ConnectionConfig<In, Out>,
    parts: ListenerParts,
    connectionTo?: (peer: Address) => LiveConnection<In, Out> | undefined,
  ) {
    const connections = new Set<LiveConnection<In, Out>>();
    super(config.owner, parts, connections);
    this.connections = connections;
    this.#config = config;
    this.#connectionTo = connectionTo;
  }

  admit(stream: ByteStream | DatagramStream): LiveConnection<In, Out> | undefined {
    try {
      const connection = new LiveConnection(stream, this.#config, this.#hooks);
      this.connections.add(connection);
      return connection;
    } catch {
      // The owner is stopping, and has closed the stream.
      return undefined;
    }
  }

  sendTo(address: Address | string | URL, message: Out): boolean {
    if (this.#connectionTo === undefined) {
      throw new TypeError(
        `Cannot use sendTo on ${this.address.uri}: it is not for datagrams; use connection.send`,
      );
    }
    const uri = typeof address === "string" || address instanceof URL ? address : address?.uri;
    const peer = parseUri("send to", uri);
    if (peer.transport !== this.address.transport) {
      throw new TypeError(
        `Cannot send to ${peer.uri}: it must be a ${this.address.transport}:// address`,
      );
    }
    return this.#connectionTo(peer)?.send(message) ?? false;
  }
}

/** Gives each source a connection, for as long as it keeps sending. */
async function serveDatagrams<In, Out>(
  address: Address,
  config: ConnectionConfig<In, Out>,
  options: ServeOptions<In, Out>,
): Promise<Server<In, Out>> {
  const maxPeers = count("maxConnections", options.maxConnections ?? 16_384);
  const socket = await bindDatagram(address).catch((error) => {
    throw explain("listen on", address, error);
  });
  const shared = { socket, warn: config.warn, backlog: 0 };
  /** In the order in which they were last active. */
  const peers = new Map<string, { stream: DatagramPeer; connection: LiveConnection<In, Out> }>();
  let accepting = true;

  function peerAt(source: Address) {
    const known = peers.get(source.uri);
    if (known !== undefined) {
      peers.delete(source.uri);
      peers.set(source.uri, known);
      return known;
    }
    if (!accepting) return undefined;
    // Sources never say goodbye, so turning new ones away would lock everyone out.
    if (peers.size >= maxPeers) evictQuietest();
    const stream: DatagramPeer = new DatagramPeer(shared, source, (untaken) => {
      if (!peers.delete(source.uri) || !stream.used || untaken.length === 0) return;
      // What came while the connection closed belongs to the source's next one.
      queueMicrotask(() => untaken.forEach((bytes) => onDatagram(bytes, source)));
    });
    const connection = server.admit(stream);
    if (connection === undefined) return undefined;
    const peer = { stream, connection };
    peers.set(source.uri, peer);
    connection.start();
    return peers.get(source.uri);
  }

  function evictQuietest(): void {
    const [[uri, { connection }]] = peers;
    peers.delete(uri);
    connection.evict(
      new Error(`It was the quietest of ${maxPeers} peers, which is maxConnections; raise that`),
    );
  }

  function onDatagram(bytes: Uint8Array, source: Address): void {
    peerAt(source)?.stream.receive(bytes);
  }

  const server: LiveServer<In, Out> = new LiveServer(config, {
    address: socket.address,
    stopAccepting: () => accepting = false,
    release: () => socket.close(),
  }, (peer) => peerAt(peer)?.connection);
  socket.listen({
    onDatagram,
    onLost: (error) => server.lose(explain("receive on", socket.address, error)),
    warn: config.warn,
  });
  return server;
}
