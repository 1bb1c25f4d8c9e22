import {
  Actor,
  type Connection,
  json,
  lines,
  type Ref,
  type Socket,
  upgradeWebSocket,
} from "@troupe/actors";
import { Entity } from "@troupe/actors/entities";

export class Page extends Entity<unknown> {
  static module = import.meta.url;

  async fetch(request: Request) {
    const { method } = request;
    if (method === "GET") return new Response(this.entity.state as string);
    await this.entity.save(
      method === "PUT" ? await request.text() : method === "POST" ? request : [new Response()],
    );
    return new Response(null, { status: 204 });
  }

  slowly(pause: number) {
    const pull = async (body: ReadableStreamDefaultController) => {
      await this.ctx.sleep(pause);
      body.enqueue(new TextEncoder().encode(this.entity.key));
      body.close();
    };
    return new Response(new ReadableStream({ pull }));
  }

  protected override onStop() {
    this.ctx.log.info(`${this.entity.key} stopped`);
  }
}

export class Desk extends Actor {
  static module = import.meta.url;

  take(socket: Socket, request?: Request) {
    const connection = this.ctx.adopt(socket, {
      protocol: json(lines({ maxSize: 1024 * 1024 })),
      onMessage: (value, peer) => peer.send({ core: this.ctx.core, value }),
    });
    const { localAddress, remoteAddress } = socket;
    if (request) {
      connection.send([request.headers.get("cookie"), localAddress.path, remoteAddress.uri]);
    }
  }

  upgrade(request: Request) {
    return upgradeWebSocket(request).response;
  }
}

export class Door extends Actor {
  static module = import.meta.url;

  constructor(private readonly desk: Ref<Desk>) {
    super();
  }

  async accept() {
    const listener = await this.ctx.accept(
      "ws://127.0.0.1:0",
      (socket) => this.desk.tell.take(socket),
    );
    return listener.address.uri;
  }

  async serveHttp() {
    const server = await this.ctx.serveHttp("http://127.0.0.1:0", (request) => {
      const path = new URL(request.url).pathname;
      if (path === "/moved") return this.desk.ask.upgrade(request);
      if (path === "/large") return new Response("é".repeat(8 * 1024 * 1024));
      const { socket, response } = upgradeWebSocket(request);
      if (path === "/throw") throw new Error("after the upgrade");
      if (path !== "/forget") this.desk.tell.take(socket);
      return response;
    });
    return server.address.uri.replace("http", "ws");
  }
}

export class Host extends Actor {
  static module = import.meta.url;
  readonly #guests: Connection<string>[] = [];

  async open() {
    const options = {
      protocol: lines(),
      onOpen: (guest: Connection<string>) => this.#guests.push(guest),
      onMessage: (line: string, guest: Connection<string>) => guest.send(line),
    };
    const plain = await this.ctx.serve("ws://127.0.0.1:0", options);
    const web = await this.ctx.serveHttp("http://127.0.0.1:0", (request) => {
      const { socket, response } = upgradeWebSocket(request);
      this.ctx.adopt(socket, options);
      return response;
    });
    return [plain.address.uri, web.address.uri.replace("http", "ws")];
  }

  protected override onStop() {
    for (const guest of this.#guests) guest.send("bye");
  }
}
