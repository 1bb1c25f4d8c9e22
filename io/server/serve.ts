import { checkOptions } from "../../protocols/checks.ts";
import { Acceptor } from "./acceptor.ts";
import { type Address, parseUri } from "../address.ts";
import { checkListenOptions } from "./bind.ts";
import { bindDatagram, isDatagram } from "../transport/datagram_socket.ts";
import { explain } from "../errors.ts";
import type { DatagramLink, Link } from "../transport/stream.ts";
import { LiveConnection } from "../connection/live_connection.ts";
import { type ListenerParts, LiveListener } from "./live_listener.ts";
import type { Owner } from "../owner.ts";
import { PeerLink } from "../transport/datagram_peer.ts";
import {
  ACCEPT_OPTIONS,
  CONNECTION_OPTIONS,
  count,
  type Settings,
  settingsOf,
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
  const settings = settingsOf(owner, options, datagram ? { idleTimeout: 60_000 } : {});
  checkOptions(`listen on ${address.uri}`, options, SERVE_OPTIONS);
  checkListenOptions(address, options);
  if (datagram) return await serveDatagrams(address, settings, options);

  const acceptor = await Acceptor.bind(address, options);
  const server = new LiveServer(settings, acceptor);
  acceptor.run({
    onLink: (link) => server.admit(link)?.start(),
    onLost: (error) => server.lose(error),
    warn: settings.warn,
  });
  return server;
}

class LiveServer<In, Out> extends LiveListener implements Server<In, Out> {
  readonly connections: Set<LiveConnection<In, Out>>;
  readonly #settings: Settings<In, Out>;
  readonly #connectionTo: ((peer: Address) => LiveConnection<In, Out> | undefined) | undefined;
  readonly #hooks = { onEnded: (ended: LiveConnection<In, Out>) => this.connections.delete(ended) };

  constructor(
    settings: Settings<In, Out>,
    parts: ListenerParts,
    connectionTo?: (peer: Address) => LiveConnection<In, Out> | undefined,
  ) {
    const connections = new Set<LiveConnection<In, Out>>();
    super(settings.owner, parts, connections);
    this.connections = connections;
    this.#settings = settings;
    this.#connectionTo = connectionTo;
  }

  admit(link: Link | DatagramLink): LiveConnection<In, Out> | undefined {
    try {
      const connection = new LiveConnection(link, this.#settings, this.#hooks);
      this.connections.add(connection);
      return connection;
    } catch {
      // The owner is stopping, and has closed the link.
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
  settings: Settings<In, Out>,
  options: ServeOptions<In, Out>,
): Promise<Server<In, Out>> {
  const maxPeers = count("maxConnections", options.maxConnections ?? 16_384);
  const socket = await bindDatagram(address).catch((error) => {
    throw explain("listen on", address, error);
  });
  const shared = { socket, warn: settings.warn, backlog: 0 };
  /** In the order in which they were last active. */
  const peers = new Map<string, { link: PeerLink; connection: LiveConnection<In, Out> }>();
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
    const link: PeerLink = new PeerLink(shared, source, (untaken) => {
      if (!peers.delete(source.uri) || !link.used || untaken.length === 0) return;
      // What came while the connection closed belongs to the source's next one.
      queueMicrotask(() => untaken.forEach((bytes) => onDatagram(bytes, source)));
    });
    const connection = server.admit(link);
    if (connection === undefined) return undefined;
    const peer = { link, connection };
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
    peerAt(source)?.link.receive(bytes);
  }

  const server: LiveServer<In, Out> = new LiveServer(settings, {
    address: socket.address,
    stopAccepting: () => accepting = false,
    release: () => socket.close(),
  }, (peer) => peerAt(peer)?.connection);
  socket.listen({
    onDatagram,
    onLost: (error) => server.lose(explain("receive on", socket.address, error)),
    warn: settings.warn,
  });
  return server;
}
