import { Actor, type Ref, type ServerTlsOptions, type Socket } from "@troupe/actors";
import type { ChatServer } from "./chat_server.ts";
import { loadSite } from "./site.ts";

/** Listens, and deals the sockets out to the pool. It fails if it loses a listener. */
export class Acceptor extends Actor {
  static module = import.meta.url;
  readonly #pool: Ref<ChatServer>[];
  #accepted = 0;

  constructor(pool: Ref<ChatServer>[]) {
    super();
    this.#pool = pool;
  }

  /** Gives the address, with its real port. */
  async listen(uri: string, tls?: ServerTlsOptions): Promise<string> {
    const handOn = (socket: Socket): void => this.#handOn(socket);
    const listener = /^https?:/i.test(uri)
      ? await this.ctx.serveHttp(uri, await loadSite(handOn), { tls })
      : await this.ctx.accept(uri, handOn, { tls });
    listener.closed.then(({ error }) => {
      // A timer's callback is a turn of this actor, so what it throws is the actor's failure.
      if (error) this.ctx.after(0, () => Promise.reject(error));
    });
    return listener.address.uri;
  }

  #handOn(socket: Socket): void {
    this.#pool[this.#accepted++ % this.#pool.length].tell.take(socket);
  }
}
