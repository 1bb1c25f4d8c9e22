import type { Address } from "./address.ts";
import type { CloseReason } from "./types.ts";

/**
 * Answers a request, as a handler of `Deno.serve` does. Hono's `app.fetch` is one.
 *
 * - `return fetch(upstream)` works, also as the answer to an ask. If you build a new `Response`
 *   from one that `fetch` decompressed, delete its `Content-Encoding` and `Content-Length`.
 * - `request.signal` aborts when the client hangs up. Deno also aborts it after the response, and
 *   warns of that, unless it runs with `--unstable-no-legacy-abort`. A request that has waited half
 *   a second for a busy actor is dropped if that signal has aborted.
 * - A `Request` or `Response` that is sent to an actor keeps its headers and its signal. A body
 *   that was given whole keeps its length, and other bodies may have their chunks joined or split.
 *   An unread body is released when its message is not handled, its holder stops or its client
 *   leaves, and a request's body one second after the response.
 * - Sending one is a `TypeError` if its body has been read, if it answers a WebSocket upgrade, or
 *   if it goes to another node, a queue, an entity's state, a broadcast or a supervised actor's
 *   `args`.
 */
export type HttpHandler = (
  request: Request,
  info: Deno.ServeHandlerInfo<Deno.NetAddr>,
) => Response | PromiseLike<Response>;

/** Options for `ctx.serveHttp`. */
export interface HttpOptions {
  /** Required for `https://`, and refused otherwise. Each is PEM text or a `file:` URL. */
  tls?: { cert: string | URL; key: string | URL };
  /** Lets several servers share the port. Needs Linux, and `"unstable": ["net"]` in deno.json. */
  reusePort?: boolean;
}

/**
 * An HTTP server that an actor owns.
 *
 * Closing the port would break uploads and WebSockets. So during an upload, or once the server has
 * upgraded a request, the port stays open until the server has closed, and new requests may get
 * 503. A server with WebSockets also cannot see the last 128 KiB of a response leave. It allows up
 * to 3 seconds for them, and a client that stalls just then sees a broken body.
 *
 * If the actor fails, requests that still wait for their turn get 503 at once.
 */
export interface HttpServer extends AsyncDisposable {
  /** Where it listens, with the real port if port 0 was asked for. `fetch` takes its `uri`. */
  readonly address: Address;
  /**
   * Settles when it has closed: `"local"`, `"timeout"` if requests had to be cut off, or `"error"`
   * if the listener was lost. Never rejects.
   */
  readonly closed: Promise<CloseReason>;
  /** Stops listening, and gives the requests under way 30 seconds to finish. Gives `closed`. */
  close(): Promise<CloseReason>;
}
