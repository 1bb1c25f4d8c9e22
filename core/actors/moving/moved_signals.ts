import { signalGetterKey } from "../../../io/owned.ts";
import type { Peers } from "../../records/services.ts";

/** The thread that has a sent request's own signal, and its id there. */
export type SentSignal = [home: number, id: number];

interface Source {
  readonly request: Request;
  /** Set once a receiver has asked. */
  outcome?: PromiseWithResolvers<unknown[]>;
  onAbort?: () => void;
}

/** Makes a request whose signal comes from `follow`, when something first reads it. */
type LazyRequestClass = new (url: string, init: RequestInit, follow: () => AbortSignal) => Request;

let LazyRequest: LazyRequestClass | undefined;

/** Makes the signal of a request that has arrived follow that of the one which was sent. */
export class MovedSignals {
  readonly #peers: Peers;
  readonly #sources = new Map<number, Source>();
  readonly #lazy = new WeakMap<Request, SentSignal>();
  readonly #dropped = new FinalizationRegistry<SentSignal>(([home, id]) =>
    this.#peers.notify(home).releaseSignal(id)
  );
  #lastId = 0;

  constructor(peers: Peers) {
    this.#peers = peers;
  }

  newId(): SentSignal {
    return [this.#peers.self, ++this.#lastId];
  }

  add(id: number, request: Request): void {
    this.#sources.set(id, { request });
  }

  watch(id: number): Promise<unknown[]> {
    const source = this.#sources.get(id);
    // It has been answered, or its client has left.
    if (source === undefined) return Promise.resolve([undefined]);
    if (source.outcome === undefined) {
      const { signal } = source.request;
      const { resolve } = source.outcome = Promise.withResolvers();
      source.onAbort = () => resolve([signal.reason]);
      if (signal.aborted) source.onAbort();
      else signal.addEventListener("abort", source.onAbort);
    }
    return source.outcome.promise;
  }

  release(id: number): void {
    const source = this.#sources.get(id);
    this.#sources.delete(id);
    if (source?.onAbort) source.request.signal.removeEventListener("abort", source.onAbort);
    source?.outcome?.resolve([]);
  }

  /** For a signal that only its receiver can tell is no longer needed. */
  eagerRequest(url: string, init: RequestInit, sent: SentSignal): Request {
    const request = new Request(url, { ...init, signal: this.#follow(sent) });
    this.#dropped.register(request.signal, sent);
    return request;
  }

  /**
   * For a server's request, which its home releases. To read its signal there costs more than the
   * rest of the move, and makes Deno print a warning.
   */
  lazyRequest(url: string, init: RequestInit, sent: SentSignal): Request {
    LazyRequest ??= defineLazyRequest();
    const request = new LazyRequest(url, init, () => this.#follow(sent));
    this.#lazy.set(request, sent);
    return request;
  }

  /** What a request from `lazyRequest` follows, so that it can be passed on. */
  sourceOf(request: Request): SentSignal | undefined {
    return this.#lazy.get(request);
  }

  #follow([home, id]: SentSignal): AbortSignal {
    const controller = new AbortController();
    // Not while a record is being read or written.
    Promise.resolve().then(() => this.#peers.query(home).watchSignal(id)).then(
      (reasons) => reasons.length > 0 && controller.abort(reasons[0]),
      (error) => controller.abort(error),
    );
    return controller.signal;
  }
}

/** Not at import, since Deno loads `Request` only when it is first used. */
function defineLazyRequest(): LazyRequestClass {
  return class Request extends globalThis.Request {
    readonly #follow: () => AbortSignal;
    #signal: AbortSignal | undefined;

    constructor(url: string, init: RequestInit, follow: () => AbortSignal) {
      super(url, init);
      this.#follow = follow;
    }

    override get signal(): AbortSignal {
      return this.#signal ??= this.#follow();
    }

    get [signalGetterKey()](): AbortSignal {
      return this.signal;
    }
  };
}
