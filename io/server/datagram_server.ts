import { type Address, canonicalIp, netAddress, peerKey, reachable } from "../address.ts";
import type { LiveConnection } from "../connection/live_connection.ts";
import { encodeDatagram } from "../connection/writer.ts";
import { explain } from "../errors.ts";
import { type ConnectionConfig, count } from "../options.ts";
import { DatagramPeer } from "../transport/datagram_peer.ts";
import { bindDatagram, resolveHost } from "../transport/datagram_socket.ts";
import type { ServeOptions, Server } from "../types.ts";
import { LiveServer } from "./live_server.ts";

/** Gives each source a connection, for as long as it keeps sending. */
export async function serveDatagrams<In, Out>(
  address: Address,
  config: ConnectionConfig<In, Out>,
  options: ServeOptions<In, Out>,
): Promise<Server<In, Out>> {
  const maxPeers = count("maxConnections", options.maxConnections ?? 16_384);
  const socket = await bindDatagram(address).catch((error) => {
    throw explain("listen on", address, error);
  });
  const { warn } = config;
  const shared = { socket, warn, backlog: 0 };
  /** In the order in which they were last active. */
  const peers = new Map<string, { stream: DatagramPeer; connection: LiveConnection<In, Out> }>();
  /** What waits for a host name to be resolved, by URI. */
  const lookups = new Map<string, { datagrams: Uint8Array[]; sent: Promise<void> }>();
  let bytesAwaitingLookup = 0;
  let accepting = true;

  function peerAt(source: Address) {
    const key = peerKey(source);
    const known = peers.get(key);
    if (known !== undefined) {
      peers.delete(key);
      peers.set(key, known);
      return known;
    }
    if (!accepting) return undefined;
    // Sources never say goodbye, so turning new ones away would lock everyone out.
    if (peers.size >= maxPeers) evictQuietest();
    const stream: DatagramPeer = new DatagramPeer(shared, routeTo(source), (untaken) => {
      if (!peers.delete(key) || !stream.used || untaken.length === 0) return;
      // What came while the connection closed belongs to the source's next one.
      queueMicrotask(() => untaken.forEach((bytes) => onDatagram(bytes, source)));
    });
    const connection = server.admit(stream);
    if (connection === undefined) return undefined;
    peers.set(key, { stream, connection });
    connection.start();
    return peers.get(key);
  }

  function evictQuietest(): void {
    const [[key, { connection }]] = peers;
    peers.delete(key);
    connection.evict(
      new Error(`It was the quietest of ${maxPeers} peers, which is maxConnections; raise that`),
    );
  }

  /** A peer's address as this socket needs it, and as the system reports it. */
  function routeTo(peer: Address): Address {
    if (!socket.address.hostname.includes(":") || peer.hostname.includes("%")) return peer;
    const ip = canonicalIp(peer.hostname)!;
    // Deno leaves the zone out of a source, but a socket that is bound in one hears no other.
    const zone = /^fe[89ab]/.test(ip) && /%.+/.exec(address.hostname)?.[0] || "";
    return netAddress("udp", ip.includes(":") ? ip + zone : `::ffff:${ip}`, peer.port);
  }

  function onDatagram(bytes: Uint8Array, source: Address): void {
    peerAt(source)?.stream.receive(bytes);
  }

  function sendTo(to: Address, message: Out): boolean {
    if (to.transport === "udp") {
      const ip = canonicalIp(to.hostname);
      if (ip === undefined) return sendByName(to, message);
      to = netAddress("udp", to.hostname.includes("%") ? to.hostname : reachable(ip), to.port);
    }
    return peerAt(to)?.connection.send(message) ?? false;
  }

  function sendByName(to: Address, message: Out): boolean {
    if (!accepting || bytesAwaitingLookup > config.maxUnsent) return false;
    const datagram = encodeDatagram(config.protocol, message);
    bytesAwaitingLookup += datagram.length;
    const lookup = lookups.get(to.uri);
    if (lookup !== undefined) {
      lookup.datagrams.push(datagram);
    } else {
      const datagrams = [datagram];
      lookups.set(to.uri, { datagrams, sent: sendOnceResolved(to, datagrams) });
    }
    return true;
  }

  async function sendOnceResolved(to: Address, datagrams: Uint8Array[]): Promise<void> {
    do {
      const peer = await resolvePeer(to).catch((error) => {
        warn(explain("send a datagram to", to, error).message);
      });
      // A server that is closing opens no connection, but still sends what it has taken.
      const stream = peer && (peerAt(peer)?.stream ?? new DatagramPeer(shared, peer, () => {}));
      for (const datagram of datagrams.splice(0)) {
        await stream?.write(datagram);
        bytesAwaitingLookup -= datagram.length;
      }
    } while (datagrams.length > 0);
    lookups.delete(to.uri);
  }

  async function resolvePeer({ hostname, port }: Address): Promise<Address> {
    const own = socket.address.hostname;
    const found = (await resolveHost(hostname))
      .filter((ip) => own === "::" || ip.includes(":") === own.includes(":"))
      .map((ip) => routeTo(netAddress("udp", ip, port)));
    if (found.length === 0) throw new Error(`it has no address of the same IP version as ${own}`);
    return found.find((peer) => peers.has(peerKey(peer))) ?? found[0];
  }

  const server: LiveServer<In, Out> = new LiveServer(config, {
    address: socket.address,
    stopAccepting: () => accepting = false,
    async release() {
      if (lookups.size > 0) await Promise.all([...lookups.values()].map(({ sent }) => sent));
      await socket.close();
    },
  }, sendTo);
  socket.listen({
    onDatagram,
    onLost: (error) => server.lose(explain("receive on", socket.address, error)),
    warn,
  });
  return server;
}
