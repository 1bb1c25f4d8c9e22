import type { Address } from "../address.ts";
import { failure } from "../errors.ts";
import type { HttpHandler, HttpOptions, HttpServer } from "../http_types.ts";
import { CLOSE_TIMEOUT, type TimerId } from "../options.ts";
import type { Owner, Resource } from "../owner.ts";
import type { CloseReason } from "../types.ts";
import { HttpExchanges, internalError } from "./http_exchanges.ts";
import { type HttpEvents, type HttpListener, prepareHttpListener } from "./http_listener.ts";

/** Milliseconds between checks of what a closing server waits for. */
const CHECK_INTERVAL = 50;
/** How long a stream of server-sent events may go on. */
const EVENTS_GRACE = 1000;
/** For handlers that their owner's stop has interrupted, and for answers that were forced. */
const LAST_MOMENT = 100;
const LOCAL: CloseReason = { kind: "local", unsent: 0 };

/** An owner's `Deno.serve`, and how it closes. */
export class LiveHttpServer implements HttpServer {
  readonly address: Address;
  readonly closed: Promise<CloseReason>;
  readonly #owner: Owner;
  readonly #listener: HttpListener;
  readonly #exchanges: HttpExchanges;
  readonly #settle: (reason: CloseReason) => void;
  /** The real end. `closed` settles earlier if requests are stuck waiting for the owner's turn. */
  readonly #ended = Promise.withResolvers<void>();
  readonly #resource: Resource = {
    stopAccepting: () => this.#drain(),
    finish: () => {
      this.#hadItsTime = true;
      return this.#endWithin(Infinity);
    },
    turnsEnded: () => this.#exchanges.refuse(({ begun }) => !begun),
    close: () => this.#endWithin(this.#hadItsTime ? LAST_MOMENT : Infinity),
    abort: () => this.#cutOff(),
  };
  #reason = LOCAL;
  #drainingSince: number | undefined;
  #deadline = Infinity;
  #hadItsTime = false;
  #wasStalled = false;
  #wasIdle = false;
  #over = false;
  #timer: TimerId;

  static async start(
    owner: Owner,
    address: Address,
    handler: HttpHandler,
    options: HttpOptions,
  ): Promise<HttpServer> {
    return new LiveHttpServer(owner, handler, await prepareHttpListener(address, options));
  }

  private constructor(
    owner: Owner,
    handler: HttpHandler,
    listen: (events: HttpEvents) => HttpListener,
  ) {
    const exchanges = new HttpExchanges(owner, handler, () => this.#shutDownIfDue());
    ({ promise: this.closed, resolve: this.#settle } = Promise.withResolvers<CloseReason>());
    this.#owner = owner;
    this.#exchanges = exchanges;
    this.#listener = listen({
      // Deno makes no Request for a handler without parameters.
      onRequest: takesNothing(handler)
        ? () => exchanges.handle()
        : (request, info) => exchanges.handle(request, info),
      onError(error) {
        if (error !== exchanges.cause) exchanges.warn(failure("A response failed", error), error);
        return internalError();
      },
      onLost: (error) => {
        owner.warn(`${error.message}. The listener is closed`, error);
        this.#reason = { kind: "error", error, unsent: 0 };
      },
    });
    this.address = this.#listener.address;
    this.#listener.finished.then(() => this.#end());
    owner.keep(this.#resource);
  }

  close(): Promise<CloseReason> {
    this.#endWithin(CLOSE_TIMEOUT);
    return this.closed;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.close();
  }

  #endWithin(limit: number): Promise<void> {
    this.#deadline = Math.min(this.#deadline, performance.now() + limit);
    this.#drain();
    return this.#ended.promise;
  }

  #drain(): void {
    if (this.#drainingSince !== undefined || this.#over) return;
    this.#drainingSince = performance.now();
    this.#exchanges.cause = new Deno.errors.Interrupted(`${this.address.uri} is closing`);
    this.#timer = setInterval(() => this.#check(), CHECK_INTERVAL);
    this.#shutDownIfDue();
  }

  /** Deno's shutdown would end uploads and WebSockets, so with those the port stays open for now. */
  #shutDownIfDue(): void {
    const exchanges = this.#exchanges;
    if (this.#drainingSince === undefined || exchanges.uploads > 0) return;
    if (!exchanges.hasWebSockets) this.#listener.shutDown();
  }

  #check(): void {
    const exchanges = this.#exchanges;
    const now = performance.now();
    if (now >= this.#deadline) return this.#cutOff();
    if (now >= this.#drainingSince! + EVENTS_GRACE) {
      for (const body of exchanges.bodies) if (body.isEndless) body.cutOff(exchanges.cause!);
    }
    // Twice, so that the last response has had a moment to leave.
    const isIdle = !exchanges.isBusy && exchanges.uploads === 0 && now >= exchanges.writtenBy;
    if (isIdle && this.#wasIdle) this.#listener.sever();
    this.#wasIdle = isIdle;
    this.#shutDownIfDue();
    if (!this.#hadItsTime) this.#checkStall();
  }

  /** Whoever awaits `closed` may be holding the turn that the last requests wait for. */
  #checkStall(): void {
    const exchanges = this.#exchanges;
    const { isStalled } = exchanges;
    if (isStalled && this.#wasStalled) {
      // Waiting requests can be served after `closed`, unless they are what keeps the port open.
      if (this.#listener.isListening) exchanges.refuse(() => true);
      else this.#settle(this.#reason);
    }
    this.#wasStalled = isStalled;
  }

  #cutOff(): void {
    if (this.#over) return;
    const exchanges = this.#exchanges;
    this.#drain();
    if (exchanges.isBusy) {
      const error = new Deno.errors.TimedOut(
        `Cut off the requests to ${this.address.uri} that had not finished in time`,
      );
      this.#owner.warn(error.message);
      this.#reason = { kind: "timeout", error, unsent: 0 };
    }
    exchanges.refuse(() => true);
    for (const body of exchanges.bodies) body.cutOff(exchanges.cause!);
    if (!exchanges.hasWebSockets) this.#listener.shutDown();
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => {
      this.#listener.sever();
      // After a shutdown, a client that does not read could keep its connection for ever.
      this.#timer = setTimeout(() => this.#end(), CHECK_INTERVAL);
    }, LAST_MOMENT);
  }

  #end(): void {
    this.#over = true;
    clearTimeout(this.#timer);
    this.#listener.unref();
    this.#owner.release(this.#resource);
    this.#settle(this.#reason);
    this.#ended.resolve();
  }
}

/** A `length` of 0 is not enough, since it leaves out `...args` and `arguments`. */
function takesNothing(handler: HttpHandler): boolean {
  return /^(async\s*)?\(\s*\)\s*=>/.test(Function.prototype.toString.call(handler));
}
