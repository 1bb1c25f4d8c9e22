import { Actor, Engine, lines } from "@troupe/actors";
import { TextLineStream } from "@std/streams";

/** Starts a line echo on loopback, and gives its port. It runs until its process is ended. */
type StartEcho = () => number | Promise<number>;

/** What ours is compared with. */
export const peers = {
  /** Knows no lines, and copies bytes. */
  "bare loop": () =>
    listen(async (conn) => {
      const buffer = new Uint8Array(65_536);
      for (let count; (count = await conn.read(buffer)) !== null;) {
        for (let at = 0; at < count;) at += await conn.write(buffer.subarray(at, count));
      }
    }),
  "Web Streams": () =>
    listen((conn) =>
      conn.readable
        .pipeThrough(new TextDecoderStream())
        .pipeThrough(new TextLineStream())
        .pipeThrough(new TransformStream({ transform: (line, out) => out.enqueue(`${line}\n`) }))
        .pipeThrough(new TextEncoderStream())
        .pipeTo(conn.writable)
    ),
} satisfies Record<string, StartEcho>;

export class Echo extends Actor {
  static module = import.meta.url;

  async open(): Promise<number> {
    const server = await this.ctx.serve("tcp://127.0.0.1:0", {
      protocol: lines(),
      onMessage: (line, connection) => connection.send(line),
    });
    return server.address.port;
  }
}

/** Each of these is held to the targets. */
export const subjects: Record<string, StartEcho> = {
  async actor() {
    const engine = await Engine.start({ cores: 1 });
    const echo = await engine.spawn(Echo);
    return await echo.ask.open();
  },
};

function listen(echo: (conn: Deno.TcpConn) => Promise<void>): number {
  const listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  (async () => {
    for await (const conn of listener) {
      conn.setNoDelay(true);
      // A fault shows in the load's check of the echo.
      echo(conn).catch(() => {});
    }
  })();
  return listener.addr.port;
}
