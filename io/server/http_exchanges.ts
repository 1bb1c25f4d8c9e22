import { describe } from "../../protocols/checks.ts";
import { failure } from "../errors.ts";
import { headersOf, staticBodyOf, streamOf } from "../internals/fetch.ts";
import type { HttpHandler } from "../http_types.ts";
import { throttledWarn, type TimerId, type Warn } from "../options.ts";
import type { Owner } from "../owner.ts";
import { joinContext, requestContext } from "../internals/async_context.ts";
import { PIECE, ResponseBody } from "./response_body.ts";
import { giveSocket } from "../transport/held_sockets.ts";
import { upgrades } from "./upgrade.ts";

type Info = Deno.ServeHandlerInfo<Deno.NetAddr>;

/** Milliseconds between checks of the requests that wait for the owner's turn. */
const LOOK_INTERVAL = 250;

/** A request that has not been answered. It has no `Request` if the handler takes none. */
class Exchange {
  begun = false;
  response: Response | undefined = undefined;
  /** Set once Deno waits for a promise of the response. */
  resolve: ((response: Response) => void) | undefined = undefined;
  /** Its index among the pending requests. */
  index = -1;
  /** How many periodic checks have found it waiting. */
  looks = 0;
  readonly context: unknown = requestContext();

  constructor(readonly request: Request | undefined, readonly info: Info | undefined) {}
}

/** The requests of one server, from their arrival until their responses have been handed over. */
export class HttpExchanges {
  /** How many requests' bodies are streams that may still be read. */
  uploads = 0;
  /** When Deno should have written the last of the bodies that have ended. */
  writtenBy = 0;
  /** Set once the server is closing, and the reason for what it cuts off. */
  cause: Error | undefined;
  readonly bodies = new Set<ResponseBody>();
  readonly warn: Warn;
  readonly #owner: Owner;
  readonly #handler: HttpHandler;
  readonly #onUploadEnd: () => void;
  // A Set would cost a tenth of a small request.
  readonly #pending: Exchange[] = [];
  /** Never reset, because Deno's shutdown hangs after an upgrade whose client had left. */
  #hasUpgraded = false;
  /** Calls that wait for the owner's turn. */
  #queued = 0;
  #lookTimer: TimerId;

  constructor(owner: Owner, handler: HttpHandler, onUploadEnd: () => void) {
    this.#owner = owner;
    this.#handler = handler;
    this.#onUploadEnd = onUploadEnd;
    this.warn = throttledWarn(owner);
  }

  /** Whether there are requests, and all of them wait for the owner's turn. */
  get isStalled(): boolean {
    return this.#pending.length > 0 && this.bodies.size === 0 &&
      this.#pending.every(({ begun }) => !begun);
  }

  get hasWebSockets(): boolean {
    return this.#hasUpgraded ||
      this.#pending.some(({ request }) => request !== undefined && upgrades.has(request));
  }

  get isBusy(): boolean {
    return this.#pending.length > 0 || this.bodies.size > 0;
  }

  handle(request?: Request, info?: Info): Response | Promise<Response> {
    // A server that is closing, and still listens, takes nothing that could keep it from ending.
    const isClosing = this.cause !== undefined;
    if (isClosing && this.#hasUpgraded) return unavailable();
    if (this.#queued > 0 && this.#queued >= (this.#owner.mailboxLimit ?? Infinity)) {
      this.warn(
        `Refused a request with 503: ${this.#queued} wait for this actor, which is its mailboxLimit`,
      );
      return unavailable();
    }
    const exchange = new Exchange(request, info);
    if (request !== undefined && isUploading(request)) {
      if (isClosing) return unavailable();
      this.uploads++;
      info!.completed.then(this.#uploadEnded, this.#uploadEnded);
    }
    const turn = this.#owner.call(this.#begin, exchange, undefined);
    if (exchange.response !== undefined) return exchange.response;
    if (!exchange.begun) {
      if (turn === undefined) return unavailable();
      this.#queued++;
      this.#lookSoon();
      turn.then(() => {
        this.#queued--;
        if (!exchange.begun) this.#answer(exchange, unavailable());
      });
    }
    exchange.index = this.#pending.push(exchange) - 1;
    return new Promise((resolve) => exchange.resolve = resolve);
  }

  /** Answers with 503 those that `matches` picks, and that have no response yet. */
  refuse(matches: (exchange: { begun: boolean }) => boolean): void {
    for (const exchange of this.#pending.filter(matches)) this.#answer(exchange, unavailable());
  }

  #lookSoon(): void {
    if (this.#lookTimer !== undefined) return;
    Deno.unrefTimer(this.#lookTimer = setTimeout(() => this.#watchClients(), LOOK_INTERVAL));
  }

  /**
   * Drops a waiting request when its client leaves. Only for long waits, since a signal is costly.
   */
  #watchClients(): void {
    this.#lookTimer = undefined;
    if (this.#queued > 0) this.#lookSoon();
    for (const exchange of this.#pending.filter(({ begun }) => !begun)) {
      if (++exchange.looks !== 2) continue;
      const drop = () => exchange.begun || this.#answer(exchange, unavailable());
      exchange.request?.signal.addEventListener("abort", drop);
    }
  }

  /** It returns nothing, so its turn ends with the handler's first `await`. */
  readonly #begin = (exchange: Exchange): void => {
    if (exchange.response !== undefined) return;
    exchange.begun = true;
    if (exchange.context !== undefined) joinContext(exchange.context);
    const handler = this.#handler;
    try {
      const result = handler(exchange.request!, exchange.info!);
      if (result instanceof Response) return this.#answer(exchange, result);
      Promise.resolve(result).then(
        (response) => this.#returned(exchange, response),
        (error) => this.#threw(exchange, error),
      );
    } catch (error) {
      this.#threw(exchange, error);
    }
  };

  #returned(exchange: Exchange, result: unknown): void {
    if (result instanceof Response) return this.#answer(exchange, result);
    this.#threw(exchange, new TypeError(`it gave ${describe(result)}, and must give a Response`));
  }

  #threw(exchange: Exchange, error: unknown): void {
    const { request, response } = exchange;
    // The request was already cut off and logged, and Deno has released it.
    if (response !== undefined) return;
    // A client that hangs up is no fault of the handler that this interrupts.
    const hungUp = error instanceof DOMException && error.name === "AbortError" &&
      error === request?.signal.reason;
    const what = request ? ` for ${request.method} ${pathOf(request)}` : "";
    if (!hungUp) this.warn(failure(`The HTTP handler failed${what}`, error), error);
    this.#answer(exchange, internalError());
  }

  #answer(exchange: Exchange, response: Response): void {
    const upgrade = exchange.request && upgrades.get(exchange.request);
    const stream = streamOf(response);
    if (exchange.response !== undefined) {
      if (stream?.locked === false) stream.cancel(this.cause).catch(() => {});
      return;
    }
    if (upgrade !== undefined && (upgrade.hasBegun || response.status === 101)) {
      upgrade.begin();
      if (response.status !== 101) {
        // Deno's server could no longer shut down in order.
        this.warn(
          `An upgraded request was answered with ${response.status}, not with its response`,
        );
        upgrade.socket.close();
        response = upgrade.response;
      }
      this.#hasUpgraded = true;
      try {
        giveSocket(upgrade.socket, this.#owner);
      } catch {
        // The owner has stopped, and has closed the socket to say so.
      }
    } else if (stream !== undefined && !stream.locked && !response.bodyUsed) {
      response = this.#withWatchedBody(
        response,
        stream,
        headersOf(response),
        isEvents(exchange, response),
      );
    } else if (this.#hasUpgraded) {
      response = this.#withLargeBodyWatched(response);
    }
    exchange.response = response;
    if (exchange.resolve === undefined) return;
    const last = this.#pending.pop()!;
    if (last !== exchange) this.#pending[last.index = exchange.index] = last;
    exchange.resolve(response);
  }

  #withWatchedBody(
    response: Response,
    stream: ReadableStream,
    headers: Headers,
    isEndless = false,
  ): Response {
    const { status, statusText } = response;
    // What `fetch` gave may have a status that no Response can be made with.
    if (status < 200 || status > 599) return response;
    const body = new ResponseBody(stream, isEndless, (tail) => {
      this.bodies.delete(body);
      this.writtenBy = Math.max(this.writtenBy, performance.now() + tail);
    });
    this.bodies.add(body);
    return new Response(body.stream, { status, statusText, headers });
  }

  /** A server with WebSockets cannot leave the waiting to Deno, and must see when this has left. */
  #withLargeBodyWatched(response: Response): Response {
    const whole = staticBodyOf(response);
    if (whole === undefined || whole.consumed || whole.body.length <= PIECE) return response;
    const bytes = typeof whole.body === "string"
      ? new TextEncoder().encode(whole.body)
      : whole.body;
    const headers = new Headers(response.headers);
    headers.set("content-length", String(bytes.length));
    whole.consumed = true;
    return this.#withWatchedBody(response, ReadableStream.from([bytes]), headers);
  }

  readonly #uploadEnded = (): void => {
    this.uploads--;
    this.#onUploadEnd();
  };
}

export function internalError(): Response {
  return new Response("Internal Server Error", { status: 500 });
}

function unavailable(): Response {
  const headers = { "retry-after": "1", "connection": "close" };
  return new Response("Service Unavailable", { status: 503, headers });
}

function isUploading(request: Request): boolean {
  const { method } = request;
  return method !== "GET" && method !== "HEAD" && staticBodyOf(request) === undefined &&
    request.body !== null;
}

/** Only the client of a GET connects again. Any other would take an early end for the real one. */
function isEvents({ request }: Exchange, { headers }: Response): boolean {
  return /^text\/event-stream/i.test(headers.get("content-type") ?? "") &&
    (request?.method ?? "GET") === "GET";
}

/** Without the query, which may hold secrets. */
function pathOf({ url }: Request): string {
  return describe(URL.parse(url)?.pathname ?? "");
}
