import { Actor, Engine, lines, type Ref } from "@troupe/actors";

const ANY = { hostname: "127.0.0.1", port: 0, onListen(): void {} };
const CHUNK = 64 * 1024;

export class Counter extends Actor {
  static module = import.meta.url;
  #count = 0;

  next(): number {
    return ++this.#count;
  }

  fetch(request: Request): Response {
    return answer(request, ++this.#count);
  }

  /** Counts what is uploaded, or sends as many bytes as the path says. */
  async transfer(request: Request): Promise<Response> {
    const { pathname } = new URL(request.url);
    let bytes = 0;
    if (request.body === null) {
      const type = pathname.startsWith("/events")
        ? "text/event-stream"
        : "application/octet-stream";
      return new Response(filler(Number(pathname.split("/")[2]), type === "text/event-stream"), {
        headers: { "content-type": type },
      });
    }
    for await (const chunk of request.body) bytes += chunk.length;
    return new Response(`${bytes}`);
  }
}

export class Front extends Actor {
  static module = import.meta.url;
  #count = 0;

  async serve(way: "itself" | "ask" | "move" | "transfer", back: Ref<Counter>): Promise<number> {
    const handlers = {
      itself: (request: Request) => answer(request, ++this.#count),
      ask: async (request: Request) => answer(request, await back.ask.next()),
      move: (request: Request) => back.ask.fetch(request),
      transfer: (request: Request) => back.with({ timeout: Infinity }).ask.transfer(request),
    };
    return (await this.ctx.serveHttp("http://127.0.0.1:0", handlers[way])).address.port;
  }

  async echo(): Promise<number> {
    const server = await this.ctx.serve("ws://127.0.0.1:0", {
      protocol: lines(),
      onMessage: (line, connection) => connection.send(line),
    });
    return server.address.port;
  }
}

/** Each starts a server on loopback and gives its port. It runs until its process is ended. */
export const servers = {
  "bare Deno.serve"(): number {
    let count = 0;
    return Deno.serve(ANY, (request) => answer(request, ++count)).addr.port;
  },
  "ctx.serveHttp": () => startActors("itself", 0),
  "asks on its core": () => startActors("ask", 0),
  "asks another core": () => startActors("ask", 1),
  "moves the request": () => startActors("move", 1),
  "moves the bodies": () => startActors("transfer", 1),
  "bare WebSocket"(): number {
    return Deno.serve(ANY, (request) => {
      const { socket, response } = Deno.upgradeWebSocket(request);
      socket.onmessage = ({ data }) => socket.send(data);
      return response;
    }).addr.port;
  },
  async "ws:// in an actor"(): Promise<number> {
    const engine = await Engine.start({ cores: 1 });
    return await (await engine.spawn(Front)).ask.echo();
  },
};

export type ServerName = keyof typeof servers;

async function startActors(way: Parameters<Front["serve"]>[0], core: number): Promise<number> {
  const engine = await Engine.start({ cores: core + 1 });
  const front = await engine.spawn(Front, { core: 0 });
  return await front.ask.serve(way, await engine.spawn(Counter, { core }));
}

function answer({ method }: Request, count: number): Response {
  return new Response(`${method} ${count}`);
}

/** A stream of `bytes`: fresh chunks of 64 KiB, or events of 1 KiB. */
export function filler(bytes: number, asEvents = false): ReadableStream<Uint8Array> {
  const encoder = new TextEncoder();
  return new ReadableStream({
    pull(controller): void {
      const chunk = asEvents
        ? encoder.encode(`${`data: ${bytes} `.padEnd(1022, ".")}\n\n`)
        : new Uint8Array(Math.min(bytes, CHUNK)).fill(1);
      bytes -= chunk.length;
      controller.enqueue(chunk);
      if (bytes <= 0) controller.close();
    },
  });
}
