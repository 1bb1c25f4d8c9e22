// What Deno knows of a Request or Response and does not tell. None of this is public, so each
// function gives `undefined` where it finds something else, and its callers then take a slower or
// plainer way.

import { slotOf } from "./core.ts";

type Slots = Record<symbol, unknown>;

interface Body {
  readonly streamOrStatic?: ReadableStream | StaticBody;
}

/** A body that was given whole, and has not been turned into a stream. */
interface StaticBody {
  readonly body: string | Uint8Array;
  /** Setting it makes the body used. */
  consumed: boolean;
}

/** A request as `Deno.serve` has it. Its getters throw once it has been answered or upgraded. */
interface ServedRequest {
  readonly remoteAddr: Deno.Addr;
  /** Settles when the response has been handed over whole, or has failed. */
  readonly completed: Promise<void>;
}

let found: ReturnType<typeof findSlots> | undefined;

// Not at import, since Deno loads these classes only when they are first used.
function findSlots() {
  const request = new Request("http://localhost");
  return {
    request: slotOf(request, "request"),
    signalCache: slotOf(request, "signalCache"),
    signal: slotOf(Request.prototype, "signal"),
    requestBody: slotOf(Request.prototype, "body"),
    response: slotOf(new Response(), "response"),
    responseBody: slotOf(Response.prototype, "body"),
  };
}

function read<T>(value: object, slot: keyof ReturnType<typeof findSlots>): T | undefined {
  return (value as Slots)[(found ??= findSlots())[slot]] as T | undefined;
}

/** The getter through which `fetch`, `clone` and the constructor read a request's signal. */
export function signalGetterKey(): symbol {
  return (found ??= findSlots()).signal;
}

/** Reading `body` would make a stream of it, which costs far more and loses its length. */
export function staticBodyOf(message: Request | Response): StaticBody | undefined {
  const slot = message instanceof Request ? "requestBody" : "responseBody";
  const held = read<Body | null>(message, slot)?.streamOrStatic as StaticBody | undefined;
  const isWhole = typeof held?.body === "string" || held?.body instanceof Uint8Array;
  return isWhole && typeof held.consumed === "boolean" ? held : undefined;
}

/** The body, if it is a stream already. A static one keeps Deno's fast path. */
export function streamOf(response: Response): ReadableStream | undefined {
  const body = read<{ body?: Body | null }>(response, "response")?.body;
  const held = body === null ? null : body?.streamOrStatic ?? response.body;
  return held instanceof ReadableStream ? held : undefined;
}

/**
 * The headers that go with the body as it is read. `fetch` decompresses a body, but keeps the
 * headers that describe the compressed one.
 */
export function headersOf(message: Request | Response): Headers {
  if (!read<{ bodyDecoded?: boolean }>(message, "response")?.bodyDecoded) return message.headers;
  const headers = new Headers(message.headers);
  for (const name of ["content-encoding", "content-length", "transfer-encoding"]) {
    headers.delete(name);
  }
  return headers;
}

/** `Deno.serve` shuts down if a request that it knows to be upgraded gets another answer. */
export function hideUpgrade(served: ServedRequest): void {
  const upgraded = slotOf(Object.getPrototypeOf(served), "_upgraded");
  Object.defineProperty(served, upgraded, { value: false });
}

/** `null` for a request that is known not to be the very one that a server made. */
export function servedRequestOf(request: Request): ServedRequest | null | undefined {
  const inner = read<ServedRequest>(request, "request");
  return inner && ("completed" in inner && "remoteAddr" in inner ? inner : null);
}

/** Whether a request's signal has been made. One that nobody gave or asked for never aborts. */
export function hasSignal(request: Request): boolean {
  return read(request, "request") === undefined || read(request, "signalCache") !== undefined;
}
