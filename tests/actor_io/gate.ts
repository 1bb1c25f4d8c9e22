import { Actor, lines, type Socket } from "@troupe/actors";

/** Serves the first socket of each message, and then throws. */
export class Gate extends Actor {
  static module = import.meta.url;
  #kept: Socket | undefined;

  keep(socket: Socket): void {
    this.#kept = socket;
  }

  serveKept(): void {
    this.#serve(this.#kept!);
  }

  refuse(used: Socket, _others: { unused: Socket }): void {
    this.#serve(used);
    throw new Error("full");
  }

  async refuseLater(used: Socket, others: { unused: Socket }): Promise<void> {
    await this.ctx.sleep(1);
    this.refuse(used, others);
  }

  #serve(socket: Socket): void {
    this.ctx.adopt(socket, { protocol: lines(), onMessage: (line, peer) => peer.send(line) });
  }
}
