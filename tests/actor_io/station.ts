import { Actor, lines, type Ref, type ServerTlsOptions, type Socket } from "@troupe/actors";

/** Answers each line under its name, until "next" hands the client on to the next station. */
export class Station extends Actor {
  static module = import.meta.url;

  constructor(private readonly name: string, private readonly next?: Ref<Station>) {
    super();
  }

  async open(uri: string, tls?: ServerTlsOptions, subprotocols?: string[]): Promise<string> {
    const listener = await this.ctx.accept(uri, (socket) => this.take(socket), {
      tls,
      subprotocols,
    });
    return listener.address.uri;
  }

  take(socket: Socket): void {
    this.ctx.adopt(socket, {
      protocol: lines(),
      onMessage: async (line, peer) => {
        if (line === "next") this.next!.tell.take(await peer.release());
        else if (line === "bye") peer.close({ code: 4002, reason: peer.subprotocol });
        else peer.send(`${this.name} ${line}`);
      },
    });
  }
}
