import { Actor, type Connection, lines, type Ref, type Socket } from "@troupe/actors";
import { ledger, planted } from "./ledger.ts";

export interface Certificate {
  readonly cert: string;
  readonly key: string;
}

export const LONGEST_LINE = 100_000;

/** Echoes lines, and drops a connection in the way that a line asks for. */
export class Host extends Actor<Host> {
  static readonly module = import.meta.url;
  readonly #options;

  constructor(idleTimeout?: number) {
    super();
    this.#options = {
      protocol: lines({ maxSize: LONGEST_LINE }),
      maxUnsent: 10 * LONGEST_LINE,
      idleTimeout,
      onMessage: (line: string, connection: Connection<string>) => this.#obey(line, connection),
    };
  }

  /** Serves its own connections, and gives the address. */
  async serve(tls?: Certificate): Promise<string> {
    return (await this.ctx.serve(anyPort(tls), { ...this.#options, tls })).address.uri;
  }

  /** Sends each socket along `route`, whose last actor adopts it, and gives the address. */
  async accept(route: Ref<Host>[], tls?: Certificate): Promise<string> {
    const listener = await this.ctx.accept(anyPort(tls), (socket) => this.take(socket, route), {
      tls,
    });
    return listener.address.uri;
  }

  take(socket: Socket, [next, ...rest]: Ref<Host>[]): void {
    if (next === undefined) return void this.ctx.adopt(socket, this.#options);
    if (next.core !== this.ctx.core) ledger().count("relayed");
    next.tell.take(socket, rest);
  }

  crash(): void {
    throw planted("a host");
  }

  #obey(line: string, connection: Connection<string>): void {
    if (line === "close") void connection.close();
    else if (line === "abort") connection.abort();
    else if (line === "throw") throw planted("a connection's callback");
    else if (line === "stop") this.ctx.stop();
    else if (line === "crash") this.ctx.self.tell.crash();
    else if (line === "overflow") {
      for (let count = 0; count < 20; count++) connection.send("x".repeat(LONGEST_LINE));
    } else connection.send(line);
  }
}

function anyPort(tls: Certificate | undefined): string {
  return `${tls ? "stcp" : "tcp"}://127.0.0.1:0`;
}
