import { Buffer } from "node:buffer";
import { refuse } from "../figures.ts";

export const CONNECTIONS = 64;
const MESSAGE_SIZE = 64;

/** Requests a second, by `wrk`. */
export async function wrk(port: number, seconds: number): Promise<number> {
  const args = ["-t1", `-c${CONNECTIONS}`, `-d${seconds}s`, `http://127.0.0.1:${port}/`];
  let report: string;
  try {
    report = new TextDecoder().decode((await new Deno.Command("wrk", { args }).output()).stdout);
  } catch (error) {
    if (!(error instanceof Deno.errors.NotFound)) throw error;
    refuse("wrk is not installed (apt-get install wrk)");
  }
  const rate = Number(/^Requests\/sec:\s*([\d.]+)/m.exec(report)?.[1]);
  if (rate > 0 && !/Non-2xx|Socket errors/.test(report)) return rate;
  throw new Error(`Not every request was answered:\n${report}`);
}

/**
 * A WebSocket client that writes ready-made frames, and checks every byte that comes back. Deno's
 * own costs as much as the server, and would hide the difference between two of those.
 */
export class EchoClient implements Disposable {
  readonly #conn: Deno.TcpConn;
  readonly #batch: Buffer;
  readonly #expected: Buffer;
  readonly #reply: Buffer;

  static async open(port: number, id: number, inFlight: number): Promise<EchoClient> {
    const conn = await Deno.connect({ hostname: "127.0.0.1", port });
    conn.setNoDelay(true);
    await conn.write(Buffer.from(
      `GET / HTTP/1.1\r\nHost: 127.0.0.1:${port}\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n` +
        `Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: ${btoa("sixteen bytes ok")}\r\n\r\n`,
    ));
    const head = Buffer.alloc(1024);
    for (let at = 0; !head.includes("\r\n\r\n");) at += await read(conn, head.subarray(at));
    if (!head.includes(" 101 ")) throw new Error(`The upgrade was refused: ${head}`);
    const text = (_: unknown, i: number): Buffer =>
      Buffer.from(`client ${id} message ${i} `.padEnd(MESSAGE_SIZE, "."));
    return new EchoClient(conn, Array.from({ length: inFlight }, text));
  }

  private constructor(conn: Deno.TcpConn, texts: Buffer[]) {
    const frames = (...head: number[]): Buffer =>
      Buffer.concat(texts.flatMap((text) => [Buffer.from(head), text]));
    this.#conn = conn;
    // A client must mask its text, and a mask of zeros changes nothing.
    this.#batch = frames(0x81, 0x80 | MESSAGE_SIZE, 0, 0, 0, 0);
    this.#expected = frames(0x81, MESSAGE_SIZE);
    this.#reply = Buffer.alloc(this.#expected.length);
  }

  async roundTrip(): Promise<void> {
    const conn = this.#conn, batch = this.#batch, reply = this.#reply;
    for (let at = 0; at < batch.length;) at += await conn.write(at ? batch.subarray(at) : batch);
    reply.fill(0);
    for (let at = 0; at < reply.length;) at += await read(conn, at ? reply.subarray(at) : reply);
    if (!reply.equals(this.#expected)) throw new Error(`The echo differs: ${reply}`);
  }

  [Symbol.dispose](): void {
    this.#conn.close();
  }
}

async function read(conn: Deno.Conn, into: Uint8Array): Promise<number> {
  const count = await conn.read(into);
  if (count === null) throw new Error("The server closed the connection");
  return count;
}
