import { adoptFor, open } from "./owned.ts";
import { standaloneOwner } from "./standalone_owner.ts";
import type { Socket } from "./socket.ts";
import type {
  AcceptOptions,
  Connection,
  ConnectionOptions,
  ConnectOptions,
  Listener,
  ServeOptions,
  Server,
} from "./types.ts";
import type { FileChange, FileWatcher } from "./watch/watch_files.ts";

/**
 * Listens on a `tcp://`, `stcp://`, `ws://`, `wss://`, `udp://` or `unix://` URI, and runs a
 * protocol with each peer.
 *
 * @example
 * ```ts
 * import { connect, serve } from "@troupe/actors/io";
 * import { json } from "@troupe/actors/protocols";
 * import { assertEquals } from "@std/assert";
 *
 * await using server = await serve("udp://127.0.0.1:0", {
 *   protocol: json<number>(),
 *   onMessage: (n, source) => source.send(n * 2),
 * });
 * await using client = await connect(server.address.uri, { protocol: json<number>() });
 * client.send(21);
 * assertEquals((await client.readable.getReader().read()).value, 42);
 * ```
 */
export function serve<In, Out = In>(
  uri: string | URL,
  options: ServeOptions<In, Out>,
): Promise<Server<In, Out>> {
  return open(standaloneOwner(), (io, owner) => io.serveFor(owner, uri, options));
}

/**
 * Connects to a server or opens a `file://`. Resolves once any TLS handshake is done too.
 *
 * A UDP client hears only the address that it connected to. A file that is read closes with
 * `"peer"` at its end. Paths are percent-encoded.
 *
 * The file may be a named pipe. `connect` then waits up to `connectTimeout` for its other end. A
 * reader closes when the last writer leaves, and a writer closes with `"peer"` and an `error` when
 * a write finds no reader.
 *
 * @example
 * ```ts
 * import { connect } from "@troupe/actors/io";
 * import { lines } from "@troupe/actors/protocols";
 * import { assertEquals } from "@std/assert";
 *
 * const path = await Deno.makeTempFile();
 * const log = await connect(`file://${path}`, { protocol: lines(), mode: "append" });
 * log.send("started");
 * await log.close();
 *
 * const entries = await connect(`file://${path}`, { protocol: lines() });
 * assertEquals(await Array.fromAsync(entries), ["started"]);
 * await Deno.remove(path);
 * ```
 */
export function connect<In, Out = In>(
  uri: string | URL,
  options: ConnectOptions<In, Out>,
): Promise<Connection<In, Out>> {
  return open(standaloneOwner(), (io, owner) => io.connectFor(owner, uri, options));
}

/**
 * Listens on a `tcp://`, `stcp://`, `ws://`, `wss://` or `unix://` URI, and hands each peer over as
 * a bare {@linkcode Socket}, after any handshake. Closing the listener leaves those open.
 *
 * @example
 * ```ts
 * import { accept, connect } from "@troupe/actors/io";
 * import { lines } from "@troupe/actors/protocols";
 * import { assertEquals } from "@std/assert";
 *
 * const seen: string[] = [];
 * await using listener = await accept("tcp://127.0.0.1:0", (socket) => {
 *   seen.push(socket.remoteAddress.uri);
 *   socket.close();
 * });
 * const client = await connect(listener.address.uri, { protocol: lines() });
 * await client.closed;
 * assertEquals(seen, [client.localAddress.uri]);
 * ```
 */
export function accept(
  uri: string | URL,
  onSocket: (socket: Socket) => unknown,
  options?: AcceptOptions,
): Promise<Listener> {
  return open(standaloneOwner(), (io, owner) => io.acceptFor(owner, uri, onSocket, options));
}

/**
 * Runs a protocol on a socket from {@linkcode accept}. The socket cannot be used again.
 *
 * @example
 * ```ts
 * import { accept, adopt, connect } from "@troupe/actors/io";
 * import { lines } from "@troupe/actors/protocols";
 * import { assertEquals } from "@std/assert";
 *
 * await using listener = await accept("tcp://127.0.0.1:0", (socket) => {
 *   const connection = adopt(socket, { protocol: lines() });
 *   connection.send("hello");
 *   connection.close();
 * });
 * const client = await connect(listener.address.uri, { protocol: lines() });
 * assertEquals(await Array.fromAsync(client), ["hello"]);
 * ```
 */
export function adopt<In, Out = In>(
  socket: Socket,
  options: ConnectionOptions<In, Out>,
): Connection<In, Out> {
  return adoptFor(standaloneOwner(), socket, options);
}

/**
 * Reports changes to a file, which need not exist yet, or to all files below a directory. A burst
 * of writes gives one event. While `onChange` is busy, further changes are gathered.
 *
 * It needs read permission for the directory, also to watch one file, and keeps the directory open.
 * It compares each file's inode, size and times about ten times a second, because the system's
 * events miss links and network disks. A tree of over 100 entries also uses those events, and is
 * compared in full less often.
 *
 * - If a link on the path is redirected, or another directory is moved into its place, the watcher
 *   follows and reports the differences.
 * - If the directory is missing for half a second, it reports the removals and closes with
 *   `"error"`.
 * - A link to a file reports that file's changes under the link's name too. A link to a directory
 *   is not entered.
 * - It skips names that are not UTF-8, with one warning. If file descriptors run out, it warns and
 *   catches up afterwards.
 *
 * @example
 * ```ts
 * import { type FileChange, watchFiles } from "@troupe/actors/io";
 * import { assertEquals } from "@std/assert";
 *
 * const directory = await Deno.makeTempDir();
 * const first = Promise.withResolvers<FileChange>();
 * const watcher = await watchFiles(directory, first.resolve);
 * await Deno.writeTextFile(`${directory}/note.txt`, "hello");
 * assertEquals((await first.promise).kind, "create");
 * await watcher.close();
 * await Deno.remove(directory, { recursive: true });
 * ```
 */
export function watchFiles(
  path: string | URL,
  onChange: (change: FileChange) => unknown,
): Promise<FileWatcher> {
  return open(standaloneOwner(), (io, owner) => io.watchFilesFor(owner, path, onChange));
}
