import type { Address } from "./address.ts";
import type { CloseReason } from "./types.ts";

/** Answers a request, as a handler of `Deno.serve` does. Hono's `app.fetch` is one. */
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

/** An HTTP server that an actor owns. */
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
