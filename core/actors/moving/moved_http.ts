// A Request or Response is sent as its parts. A body that was given whole is copied, and keeps its
// length. Any other moves as the stream that it is.

import { hasSignal, headersOf, servedRequestOf, staticBodyOf } from "../../../io/owned.ts";
import { ONE_RECEIVER } from "../../codec/transfer.ts";
import { Unsendable } from "../../codec/unsendable.ts";
import type { Peers } from "../../records/services.ts";
import { abortError } from "../../util/interruption.ts";
import { MovedSignals, type SentSignal } from "./moved_signals.ts";
import type { MovedStreams } from "./moved_streams.ts";

type Body = string | Uint8Array<ArrayBuffer> | ReadableStream | null;
/** Names and values in turn. */
type FlatHeaders = string[];
type SignalPlan =
  | [kind: "none"]
  | [kind: "aborted", reason: unknown]
  | [kind: "served" | "own", ...SentSignal];
type SentRequest = [
  kind: "request",
  headers: FlatHeaders,
  body: Body,
  method: string,
  url: string,
  settings: RequestInit | undefined,
  ...SignalPlan,
];
type SentResponse = [
  kind: "response",
  headers: FlatHeaders,
  body: Body,
  status: number,
  statusText: string,
  url: string,
  redirected: boolean,
];
export type SentHttp = SentRequest | SentResponse;

/** Milliseconds after its response in which somebody may still begin to read a request's body. */
const UNREAD_GRACE = 1000;
const UNMAKEABLE_METHODS = /^(connect|trace|track)$/i;
const BODILESS_METHODS = /^(get|head)$/i;

/** Both ends of the requests and responses that move between one thread's actors and any others. */
export class MovedHttp {
  readonly #peers: Peers;
  readonly #streams: MovedStreams;
  #signals: MovedSignals | undefined;

  constructor(peers: Peers, streams: MovedStreams) {
    this.#peers = peers;
    this.#streams = streams;
  }

  get signals(): MovedSignals {
    return this.#signals ??= new MovedSignals(this.#peers);
  }

  /** Gives what is sent for it. It has not moved until `move` is called. */
  prepare(message: Request | Response, mayMove: boolean): { sent: SentHttp; move(): void } {
    const isRequest = message instanceof Request;
    const problem = mayMove ? whyUnsendable(message) : `, ${ONE_RECEIVER}`;
    if (problem) {
      throw new Unsendable(message, `is a ${isRequest ? "Request" : "Response"}${problem}`);
    }
    const whole = mayHaveBody(message) ? staticBodyOf(message) : undefined;
    const body = whole?.body as Body ?? (mayHaveBody(message) ? message.body : null);
    if (body instanceof ReadableStream) {
      this.#streams.markAsBody(body, isRequest && message.headers.has("transfer-encoding"));
    }
    const headers: FlatHeaders = [];
    for (const [name, value] of headersOf(message)) headers.push(name, value);
    const consume = (): void => {
      if (whole !== undefined) whole.consumed = true;
    };
    if (!isRequest) {
      const { status, statusText, url, redirected } = message;
      return {
        sent: ["response", headers, body, status, statusText, url, redirected],
        move: consume,
      };
    }
    const { plan, keep } = this.#planSignal(message, body);
    const settings = plan[0] === "served" ? undefined : settingsOf(message);
    return {
      sent: ["request", headers, body, message.method, message.url, settings, ...plan],
      move() {
        consume();
        keep?.();
      },
    };
  }

  receive(sent: SentHttp): Request | Response {
    const [, list, body] = sent;
    const message = sent[0] === "request" ? this.#requestOf(sent) : responseOf(sent);
    if (list.length === 0 && typeof body !== "string") return message;
    const { headers } = message;
    // Cheaper than through the constructor, which has also given any text a type of its own.
    if (typeof body === "string") headers.delete("content-type");
    for (let at = 0; at < list.length; at += 2) headers.append(list[at], list[at + 1]);
    return message;
  }

  #planSignal(request: Request, body: Body): { plan: SignalPlan; keep?: () => void } {
    const { signals } = this;
    const source = signals.sourceOf(request);
    if (source !== undefined) return { plan: ["served", ...source] };
    const completed = completionOf(request);
    if (completed === undefined && !hasSignal(request)) return { plan: ["none"] };
    if (hasSignal(request) && request.signal.aborted) {
      return { plan: ["aborted", request.signal.reason] };
    }
    const [home, id] = signals.newId();
    const release = (): void => {
      signals.release(id);
      if (body instanceof ReadableStream) this.#releaseIfUnread(body);
    };
    const keep = (): void => {
      signals.add(id, request);
      completed?.then(release, release);
    };
    return { plan: [completed === undefined ? "own" : "served", home, id], keep };
  }

  /** Until then the client could not finish sending, nor use its connection again. */
  #releaseIfUnread(body: ReadableStream): void {
    if (!this.#streams.isUnread(body)) return;
    const reason = abortError("The request was answered, and nobody had begun to read its body");
    Deno.unrefTimer(setTimeout(() => this.#streams.releaseUnread(body, reason), UNREAD_GRACE));
  }

  #requestOf([, , body, method, url, settings, ...plan]: SentRequest): Request {
    const init = { method, body, ...settings };
    if (plan[0] === "none") return new Request(url, init);
    if (plan[0] === "aborted") {
      return new Request(url, { ...init, signal: AbortSignal.abort(plan[1]) });
    }
    const [kind, ...signal] = plan;
    return kind === "served"
      ? this.signals.lazyRequest(url, init, signal)
      : this.signals.eagerRequest(url, init, signal);
  }
}

function responseOf([, , body, status, statusText, url, redirected]: SentResponse): Response {
  if (status === 0) return Response.error();
  const response = new Response(body, { status, statusText });
  if (url === "") return response;
  return Object.defineProperties(response, {
    url: { value: url },
    redirected: { value: redirected },
  });
}

/** Ends the sentence "It is a Request". The receiver must be able to construct what is sent. */
function whyUnsendable(message: Request | Response): string | undefined {
  if (message instanceof Request) {
    const { method, url } = message;
    if (UNMAKEABLE_METHODS.test(method)) {
      return ` with the method ${method}, which no copy can have`;
    }
    if (!URL.canParse(url)) return " whose URL is not valid";
  } else if (message.status === 101) {
    return " to an upgrade; call upgradeWebSocket() where the request came in, and send the socket";
  } else if (message.status > 599 || (message.status < 200 && message.status !== 0)) {
    return ` with the status ${message.status}, which no copy can have`;
  }
  if (!mayHaveBody(message)) return undefined;
  if (message.bodyUsed || (staticBodyOf(message) === undefined && message.body?.locked)) {
    return " whose body has been read, or has been sent";
  }
}

/** Deno throws at the question after an upgrade. Its server gives "get" a body, and no copy one. */
function mayHaveBody(message: Request | Response): boolean {
  return message instanceof Response || !BODILESS_METHODS.test(message.method);
}

/** For a server's request that has yet to be answered. */
function completionOf(request: Request): Promise<void> | undefined {
  try {
    const served = servedRequestOf(request);
    return served?.remoteAddr && served.completed;
  } catch {
    return undefined;
  }
}

/** What `fetch` would go by. */
function settingsOf(request: Request): RequestInit {
  const { cache, credentials, integrity, keepalive, mode, redirect } = request;
  const { referrer, referrerPolicy } = request;
  return { cache, credentials, integrity, keepalive, mode, redirect, referrer, referrerPolicy };
}
